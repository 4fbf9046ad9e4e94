from surveynet._table import Table


def find_closures(job, table, positions, detailed):
    return Table(), []
