"""Recomputing the tables and figures of Bitran and Mondschein's 1993 paper.

Pricing Perishable Products: An Application to the Retail Industry, MIT Sloan WP 3592-93.
"""
