"""The savings score under a monthly peak charge, over whole months.

    python benchmarks/peak_charge.py SITE FROM TO [PRICE_PER_KW]

The site must be trained up to FROM. FROM and TO are first days of months.
"""

import sys

import wattahead


def main(path: str, start: str, end: str, price_per_kw: str = "5") -> None:
    site = wattahead.load_site(path)
    assert site.tariff
    tariff = site.tariff.model_copy(update={"peak_charge_per_kw": float(price_per_kw)})
    charged = site.model_copy(update={"tariff": tariff})
    names = ["none", "self-consumption", "auto"]
    for name, found in wattahead.backtest(charged, start, end, controllers=names).cases.items():
        print(
            f"{name}: bill {found['bill']:.2f}, of which peaks {found['peak_cost']:.2f}; "
            f"score {found['score']:.3f}; {found['violations']} violations"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
