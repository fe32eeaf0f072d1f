"""What the sheet to sign is told, and the session is not."""

import msgspec


class Signing(msgspec.Struct, frozen=True):
    """All are text as it was typed. The `patient` and the date of birth go into report.pdf alone."""

    operator: str = ""
    comment: str = ""
    patient: str = ""
    born: str = ""
