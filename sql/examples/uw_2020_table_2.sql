-- Ulrich and Walther (2020), table 2: cross-validation errors on index options as the kernel is
-- refined. Run ait_sahalia_lo, kernel_1d_2020, and two presets based on the latter: no_repair
-- (repair = false) and no_tails (also tails = "none"). The paper's protocol is loo; with repair,
-- that needs cross_validation.brute_force.
select protocol, step, method, n, n_failed, rmse, mae
from ranking
join (
    values
        (1, 'initial', 'ait_sahalia_lo'),
        (2, 'no maturity dimension', 'no_tails'),
        (3, 'tail extrapolation', 'no_repair'),
        (4, 'no-arbitrage enforcement', 'kernel_1d_2020')
) as steps (position, step, method) using (method)
where asset_class = 'index'
order by protocol, position;
