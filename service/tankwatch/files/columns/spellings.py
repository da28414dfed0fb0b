"""Usual headings for each field, with spaces and punctuation removed."""

from tankwatch.messages.records import Feed


def _owned(owners: str, names: str) -> str:
    return " ".join(owner + name for owner in ["", *owners.split()] for name in names.split())


def _ranked(*groups: str) -> dict[str, int]:
    """A spelling is taken only if the file has none from an earlier group."""
    return {name: rank for rank, names in reversed(list(enumerate(groups))) for name in names.split()}


_EVENTS = "reading record sale transaction delivery end local event invoice ticket inventory"
_SITE_CODES = " ".join(
    owner + code
    for owner in ("site", "station", "store", "location", "facility")
    for code in ("id", "no", "nr", "number", "code")
)
_AMOUNTS = _owned("gross fuel product observed", "volume vol quantity qty") + " gross volumegross volumen"
_TEMPERATURE = _ranked("temperature", _owned("fuel product average avg tank delivery", "temperature temp temperatur"))
_ID = _owned("sale transaction trans txn receipt delivery ticket docket bol", "id no nr number") + " receipt ticket"
_STARTS = _ranked(
    "startedat",
    "startdatetime starttimestamp begindatetime begintimestamp",
    "starttime begintime",
    "start started begin deliverystart",
)
_COMMON = {
    "site_id": _ranked("siteid", _SITE_CODES, "site station store", "sitename stationname location facility"),
    "tank_id": _ranked("tankid", "tank tankno tanknr tanknum tanknumber tankcode", "tankname"),
    "timestamp": _ranked(
        "timestamp",
        _owned(_EVENTS, "datetime timestamp dateandtime"),
        "ts epoch unixtime endedat recordedat readat soldat deliveredat end",
    ),
    "date": _ranked("date", _owned(_EVENTS, "date") + " datum fecha", "day"),
    "time": _ranked("time", _owned(_EVENTS, "time") + " timeofday zeit uhrzeit hora heure"),
    "units": _ranked(
        "units", "unit uom unitofmeasure unitsofmeasure unitofmeasurement measureunit measurementunit unitsystem"
    ),
}
_CHANGES = {
    "status": _ranked(
        "status",
        _owned("sale transaction trans txn delivery ticket record line", "status state"),
        "type transactiontype",
    ),
    "op": _ranked("op", "operation"),
    "voided": _ranked("voided", "void isvoid isvoided deleted isdeleted cancelled canceled iscancelled iscanceled"),
    "line": _ranked(
        "line", "lineno linenr linenumber lineid compartment compartmentno compartmentid compartmentnumber"
    ),
}
SPELLINGS: dict[Feed, dict[str, dict[str, int]]] = {
    "inventory": {
        **_COMMON,
        "volume": _ranked(
            "volume", _AMOUNTS + " tankvolume inventory stock", "totalvolume currentvolume inventoryvolume"
        ),
        "height": _ranked("height", _owned("fuel product", "height level depth") + " dip"),
        "water_height": _ranked("waterheight", "waterlevel waterdepth", "water"),
        "temperature": _TEMPERATURE,
        "product": _ranked("product", "productname fuel fueltype grade"),
    },
    "sales": {
        **_COMMON,
        "volume": _ranked(
            "volume",
            _AMOUNTS,
            "sold volumesold qtysold quantitysold salevolume salesvolume dispensed",
            "totalvolume totalquantity",
            "totaliser totalizer",
        ),
        "id": _ranked("id", _ID + " transaction"),
        "nozzle": _ranked("nozzle", "nozzleid nozzleno nozzlenumber hose hoseid"),
        "pump": _ranked("pump", "pumpid pumpno pumpnr pumpnumber", "dispenser dispenserid dispenserno fuelingposition"),
        "started_at": _STARTS,
        "grade": _ranked("grade", "gradeid gradename", "product fuel"),
        **_CHANGES,
    },
    "deliveries": {
        **_COMMON,
        "volume": _ranked(
            "volume",
            _AMOUNTS,
            "delivered volumedelivered deliveredvolume deliveryvolume qtydelivered quantitydelivered",
            "totalvolume totalquantity volumepurchased quantitypurchased",
            "amountpurchased amountdelivered",
        ),
        "id": _ranked("id", _ID, "invoiceid invoiceno invoicenumber"),
        "started_at": _STARTS,
        "temperature": _TEMPERATURE,
        "flow_rate": _ranked("flowrate", "flow"),
        **_CHANGES,
    },
}
