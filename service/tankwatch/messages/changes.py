"""The words by which tills and databases say that a record changes an earlier one."""

from tankwatch.messages.records import Change

_WITHDRAWN = "void voided cancel canceled cancelled deleted delete withdrawn aborted anulada anulado storniert storno"
_REPLACED = "corrected correction amended updated update replaced replace"
_REVERSED = "refund reversal return uplift"
_BY_STATUS = dict.fromkeys(_WITHDRAWN.split(), Change.WITHDRAW) | dict.fromkeys(_REPLACED.split(), Change.REPLACE)
_BY_OPERATION = {"d": Change.WITHDRAW, "u": Change.REPLACE} | _BY_STATUS
_TRUE = ("true", "t", "yes", "y", "1")


def meaning(volume: float, status: object, operation: object, is_withdrawn: object) -> tuple[float, Change]:
    """A refund or a reversal has negative litres, however it is written."""
    status, operation, flag = (str(word).strip().lower() for word in (status, operation, is_withdrawn))
    if flag in _TRUE:
        return volume, Change.WITHDRAW
    change = max(_BY_STATUS.get(status, Change.ADD), _BY_OPERATION.get(operation, Change.ADD))
    return -abs(volume) if {status, operation} & set(_REVERSED.split()) else volume, change
