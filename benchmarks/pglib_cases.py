"""Reads every PGLib v21.07 case, and solves those of up to 3,000 buses with clarabel128."""

import argparse
import re
from decimal import Decimal

import dualproxy
from dualproxy.files.opening import PGLIB_FOLDER, pglib_cases
from measuring import conclude, show

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="only the cases of up to 200 buses")
quick = parser.parse_args().quick

baseline = (PGLIB_FOLDER / "BASELINE.md").read_text()
published = dict(re.findall(r"\| pglib_opf_(\w+) \|(?:[^|]+\|){3} (\S+) \|", baseline))
read, solved = 0, []
for name in pglib_cases():
    if quick and int(re.match(r"case(\d+)", name)[1]) > 200:
        continue
    network = dualproxy.read_case(name)
    read += 1
    if network.buses <= 3000:
        result = dualproxy.solve(network)
        objective, bound = float(result.objective[0]), float(result.bound[0])
        ac_cost = Decimal(published.get(name, "inf"))
        # PGLib prints five digits, so the true cost may be half of the last one higher.
        rounding = (
            0 if ac_cost.is_infinite() else Decimal(5).scaleb(ac_cost.as_tuple().exponent - 1)
        )
        solved.append(
            {
                "case": name,
                "status": str(result.status[0]),
                "distance": (objective - bound) / abs(objective),
                "bound": bound,
                "AC_cost": float(ac_cost),
                "AC_cost_at_most": float(ac_cost + rounding),
            }
        )
        print(name, result.status[0], f"{solved[-1]['distance']:.1e}", flush=True)

print(f"\n{read} cases read and {len(solved)} solved. The furthest from their objective:\n")
show(sorted(solved, key=lambda row: -row["distance"])[:5])
print(
    "With no published AC cost:", *(row["case"] for row in solved if row["case"] not in published)
)
if above := [row for row in solved if not row["bound"] < row["AC_cost"]]:
    print("Not below the AC cost as printed:\n")
    show(above)
conclude(
    {
        "every case solves": all(row["status"] == "optimal" for row in solved),
        "every bound is within 1e-8 below its objective": all(
            0 <= row["distance"] <= 1e-8 for row in solved
        ),
        "no bound is above the AC cost": all(
            row["bound"] < row["AC_cost_at_most"] for row in solved
        ),
    }
)
