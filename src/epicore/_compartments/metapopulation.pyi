from collections.abc import Mapping
from typing import Any

from epicore._compartments.places import Places

class Metapopulation(Places):
    def __init__(self, tables: Mapping[str, Any], links: Mapping[str, Any]) -> None: ...
