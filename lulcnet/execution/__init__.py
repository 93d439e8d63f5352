"""The one tile runner, and the output folders that it resumes."""
