"""Work that the workbench's users ask for, and that Prefect carries out for them.

A job is a row in the database: the request, who made it, its progress and its outcome. The flow is
given only the row's id, so nobody who can reach Prefect can start work in a user's name.
"""
