"""What a paper needs beside the benchmark: the flow of people, subgroups, and a table for one column."""
