"""What the adjustment says about the survey: closures, faults and their causes."""
