"""The work of the tools: each step joins the input, the mathematics and the stored result."""
