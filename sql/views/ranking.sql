-- The methods by cross-validated RMSE, best first, for each protocol and asset class. Compare
-- only those with the same n: one that was run on other dates was scored on other quotes.
create or replace view ranking as
select
    protocol, asset_class,
    rank() over (partition by protocol, asset_class order by rmse) as rank,
    method, n, n_failed, rmse, mae, q95, max_error, inside_spread
from cv_summary
where maturity_bucket = 'all' and moneyness_bucket = 'all' and volume_bucket = 'all'
    and sector = 'all' and scope = 'all'
order by protocol, asset_class, rank, method;
