"""`python -m surveynet` is the `survey` command."""

from surveynet._cli import main

if __name__ == "__main__":
    main()
