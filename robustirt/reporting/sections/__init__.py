"""The report's sections, a file each. A section is a list of parts, which yield blocks."""
