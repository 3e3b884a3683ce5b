"""The network of the Grunfeld firms: whose investment surprises depend on whose, given all the others'."""

import sglasso

panel = sglasso.datasets.load_grunfeld()
residuals = sglasso.panel_residuals(panel, unit="firm", time="year", response="invest", regressors=["value", "capital"])
solution = sglasso.select(residuals, cv=2).solution

print(
    f"l12 = {solution.l12:.0f} by 2-fold cross-validation: {solution.n_edges} edges, duality gap {solution.gap:.0e}\n"
)
for firm in residuals.columns:
    neighbours = [first if second == firm else second for first, second in solution.edges if firm in (first, second)]
    print(f"{firm:<18} {', '.join(neighbours)}")
print("\nThe three hubs are the firms with the largest residuals: the pattern goes if the data are standardised.")
