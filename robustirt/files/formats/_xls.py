"""What an old Excel file says that the parser does not pass on: errors, and leading zeros."""

import io
from pathlib import Path

from robustirt.files.formats._sheet_xml import SheetFindings, padding_digits


def scan_xls(path: Path, title: str) -> SheetFindings:
    import xlrd

    findings = SheetFindings()
    with xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),  # or its remarks would land among the scores on stdout
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        ignore_workbook_corruption=True,
    ) as book:
        codes = {key: shape.format_str or "" for key, shape in book.format_map.items()}
        used = [codes.get(style.format_key, "") for style in book.xf_list]
        padding = padding_digits(used)
        for i, row in enumerate(book.sheet_by_name(title).get_rows()):
            for j, cell in enumerate(row):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    findings.errors[i, j] = xlrd.error_text_from_code.get(cell.value, "#ERROR!")
                elif cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in padding:
                    findings.padded[i, j] = padding[cell.xf_index]
    return findings
