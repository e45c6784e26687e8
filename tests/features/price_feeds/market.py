"""One generated market, which answers in the form of each source of prices."""

import base64
from dataclasses import dataclass, field

import pandas as pd

TOKEN = "token-of-the-feed"
AREAS = {
    "energy-charts": "DE-LU",
    "awattar": "AT",
    "nord-pool": "SE3",
    "entsoe": "DE_LU",
    "octopus": "E-1R-AGILE-24-10-01-C",
    "tibber": "",
}
QUARTER = pd.Timedelta("15min")
ISO = "%Y-%m-%dT%H:%M:%SZ"


def per_kwh(time):
    """It changes each hour and once within it, so that ENTSO-E has repeats to omit."""
    return round((time.hour - 3 + time.day) / 100 + (time.minute >= 45) / 1000, 5)


@dataclass
class Market:
    source: str
    until: pd.Timestamp
    """The end of what has been published."""
    length: pd.Timedelta = QUARTER
    failures: list = field(default_factory=list)
    requests: list = field(default_factory=list)

    def __call__(self, request):
        self.requests.append(request)
        if self.failures:
            return self.failures.pop(0)
        return getattr(self, self.source.replace("-", "_"))(request)

    def starts(self, start, end):
        start, end = (pd.Timestamp(time).tz_convert("UTC") for time in (start, end))
        times = pd.date_range(start.ceil(self.length), min(end, self.until), freq=self.length)
        return times[times < min(end, self.until)]

    def energy_charts(self, request):
        span = (pd.Timestamp(int(request.query[k]), unit="s", tz="UTC") for k in ("start", "end"))
        if (times := self.starts(*span)).empty:
            return 404, "no content available"
        return {
            "license_info": "CC BY 4.0 from a generated market",
            "unix_seconds": times.as_unit("s").asi8.tolist(),
            "price": [1000 * per_kwh(time) for time in times],
            "unit": "EUR / MWh",
        }

    def awattar(self, request):
        span = (pd.Timestamp(int(request.query[k]), unit="ms", tz="UTC") for k in ("start", "end"))
        rows = [
            {
                "start_timestamp": int(1000 * time.timestamp()),
                "end_timestamp": int(1000 * (time + self.length).timestamp()),
                "marketprice": 1000 * per_kwh(time),
                "unit": "Eur/MWh",
            }
            for time in self.starts(*span)
        ]
        return {"object": "list", "data": rows}

    def nord_pool(self, request):
        day, currency = pd.Timestamp(request.query["date"], tz="CET"), request.query["currency"]
        rate = {"EUR": 1, "SEK": 11}[currency]
        rows = [
            {
                "deliveryStart": f"{time:{ISO}}",
                "deliveryEnd": f"{time + self.length:{ISO}}",
                "entryPerArea": {request.query["deliveryArea"]: 1000 * rate * per_kwh(time)},
            }
            for time in self.starts(day, day + pd.DateOffset(days=1))
        ]
        return {"currency": currency, "multiAreaEntries": rows} if rows else (204, "")

    def entsoe(self, request):
        if request.query["securityToken"] != TOKEN:
            return 401, "<html>Unauthorized</html>"
        assert request.query["classificationSequence_AttributeInstanceComponent.position"] == "1"
        span = (pd.Timestamp(request.query[k], tz="UTC") for k in ("periodStart", "periodEnd"))
        times, series = self.starts(*span), ""
        for day in times.groupby(times.tz_convert("CET").date).values():
            prices = [1000 * per_kwh(time) for time in day]
            points = "".join(
                f"<Point><position>{n + 1}</position><price.amount>{price}</price.amount></Point>"
                for n, price in enumerate(prices)
                if not n or price != prices[n - 1]
            )
            series += (
                "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
                "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType>"
                f"<Period><timeInterval><start>{day[0]:%Y-%m-%dT%H:%MZ}</start>"
                f"<end>{day[-1] + self.length:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
                f"<resolution>PT{self.length.seconds // 60}M</resolution>{points}</Period>"
                "</TimeSeries>"
            )
        if not series:
            return "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text>"
        return f"<Publication_MarketDocument>{series}</Publication_MarketDocument>"

    def octopus(self, request):
        if not request.path.startswith("/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-"):
            return 404, {"detail": "Not found."}
        times = self.starts(request.query["period_from"], request.query["period_to"])[::-1]
        end = 1000 * int(request.query["page"])
        rows = [
            {
                "value_exc_vat": 100 * per_kwh(time) / 1.05,
                "value_inc_vat": 100 * per_kwh(time),
                "valid_from": f"{time:{ISO}}",
                "valid_to": f"{time + self.length:{ISO}}",
                "payment_method": None,
            }
            for time in times[end - 1000 : end]
        ]
        return {"count": len(times), "next": "more" if end < len(times) else None, "results": rows}

    def tibber(self, request):
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 400, {"errors": [{"message": "invalid token"}]}

        def nodes(times):
            local = times.tz_convert("CET")
            return [
                {"startsAt": t.isoformat(), "total": per_kwh(t.tz_convert("UTC"))} for t in local
            ]

        after = pd.Timestamp(base64.b64decode(request.body["variables"]["after"]).decode())
        last_day = self.until - pd.Timedelta(days=1)
        past = self.starts(after + pd.Timedelta(seconds=1), last_day)
        page = nodes(past[:672])
        cursor = base64.b64encode(page[-1]["startsAt"].encode()).decode() if page else None
        info = {"hasNextPage": len(past) > 672, "endCursor": cursor}
        subscription = {
            "priceInfo": {"today": nodes(self.starts(last_day, self.until)), "tomorrow": []},
            "priceInfoRange": {"pageInfo": info, "nodes": page},
        }
        homes = [{"id": "a", "currentSubscription": subscription}]
        return {"data": {"viewer": {"homes": [*homes, {"id": "b", "currentSubscription": None}]}}}
