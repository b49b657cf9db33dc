-- Ulrich and Walther (2020), table 2: each index's cross-validation errors as the kernel is refined.
-- The last step's repair also replaces unsound tails, and its gain is theirs. Run with --paper
-- uw_2020, which uses kfold where the paper has loo.
select symbol, protocol, step, method, n, n_failed, rmse, mae
from index_errors
join (
    values
        (1, 'initial', 'ait_sahalia_lo'),
        (2, 'no maturity dimension', 'no_tails'),
        (3, 'tail extrapolation', 'no_repair'),
        (4, 'no-arbitrage enforcement', 'kernel_1d_2020')
) as steps (position, step, method) using (method)
where protocol in ('kfold', 'loo') and scope = 'all'
    and maturity_bucket = 'all' and moneyness_bucket = 'all'
order by symbol, protocol, position;
