-- Ulrich and Walther (2020), table 9: cross-validation MAE on index options, and its ratio to the
-- best method's. Run kernel_3d_2016, kernel_1d_2020, spline_2020 and gram_charlier. The paper's
-- protocol is loo, which for these needs cross_validation.brute_force.
select
    protocol, maturity_bucket, moneyness_bucket, method, n, n_failed, mae,
    mae / min(mae) over (partition by protocol, maturity_bucket, moneyness_bucket) as over_best
from cv_summary
where asset_class = 'index' and volume_bucket = 'all' and sector = 'all' and scope = 'all'
    and (maturity_bucket = 'all') = (moneyness_bucket = 'all')
order by protocol, maturity_bucket, moneyness_bucket, method;
