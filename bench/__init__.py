"""Runs cgc beside other allocators and Boehm's collector, in interleaved runs. Prints Markdown
tables of medians, and writes the samples as JSON and the charts as SVG."""
