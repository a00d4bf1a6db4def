"""Results as files."""

from kalmanac.study.writers.formats import csv_text, json_text
from kalmanac.study.writers.results import result_files, write_result

__all__ = ["csv_text", "json_text", "result_files", "write_result"]
