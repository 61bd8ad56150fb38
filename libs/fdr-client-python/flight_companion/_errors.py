from __future__ import annotations


class CompanionError(Exception):
    """Match on `code`, such as "producer_in_use". The message gives the cause and the fix."""

    code: str

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return str(self.args[1])
