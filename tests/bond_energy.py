"""An observable defined outside the package, in one file: key, record, data sets and plot."""

from parallel_neq.backend.engines import Operator
from parallel_neq.drawing import band, errors_of, finish, one_panel, plot
from parallel_neq.keys import Keys
from parallel_neq.observables.error_bars import mean_and_error, with_error
from parallel_neq.observables.measurement import SnapshotMeasurement
from parallel_neq.results import Quantity, axis
from parallel_neq.solver import TRACE_PRODUCTS


class BondEnergyKeys(Keys):
    bond_energy: bool = False


class BondEnergy(SnapshotMeasurement):
    """Tr(H_hopping rho) at each snapshot, in eV."""

    name, command, keys = "bond energy", "run", BondEnergyKeys
    repeats_with_cell = True

    def shapes(self):
        return {"energy": (2, self.count)}  # the mean and its error, at each snapshot

    def products(self, now):
        return TRACE_PRODUCTS

    def take(self, now, index):
        hopping = Operator(now.hamiltonian.at(now.time).hoppings)
        each = now.rho.traces([hopping])[:, 1]  # column 0 is Tr rho
        self.record["energy"][:, index] = mean_and_error(self.system.trace, each)

    def findings(self, progress):
        if not len(times := self.times_taken(progress)):
            return {}
        mean, error = self.system.spin * self.record["energy"][:, : len(times)]
        energy = Quantity(mean, "eV", ("bonds/time_fs",))
        found = with_error("bonds/energy_eV", energy, "bonds/error_eV", error)
        return axis("bonds/time_fs", times, "fs") | found


@plot("bonds", needs="bonds")
@one_panel
def draw(axes, points, style):
    for item in points:
        energy = item.point["bonds/energy_eV"]
        error = errors_of(item.point, "bonds/error_eV", energy)
        band(axes, item.point["bonds/time_fs"], energy, error, label=item.label)
    finish(axes, "Energy of the bonds (eV)")
