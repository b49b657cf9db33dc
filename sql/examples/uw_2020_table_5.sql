-- Ulrich and Walther (2020), table 5: each index's cross-validation RMSE, and its ratio to the best
-- method's. Run with --paper uw_2020, which uses kfold where the paper has loo.
select
    symbol, protocol, maturity_bucket, moneyness_bucket, method, n, n_failed, rmse,
    rmse / min(rmse) over rivals as over_best
from index_errors
where protocol in ('kfold', 'loo') and scope = 'all'
    and (maturity_bucket = 'all') = (moneyness_bucket = 'all')
    and method not in ('ait_sahalia_lo', 'no_tails', 'no_repair')  -- the steps of table 2
window rivals as (partition by symbol, protocol, maturity_bucket, moneyness_bucket)
order by symbol, protocol, maturity_bucket, moneyness_bucket, method;
