-- Orosi (2012), table 5: mean daily errors of index option prices. The paper sets the loo of
-- thin_plate_0, in closed form at that fixed smoothing, beside the others' in_sample. Run with
-- --paper orosi_2012.
select symbol, protocol, method, n, n_failed, price_rmse as rmse, mape, price_mae as mae
from mean_daily_errors
where protocol in ('in_sample', 'kfold', 'loo') and side_bucket = 'all' and days_bucket = 'all'
    and symbol in (select symbol from underlyings where asset_class = 'index')
order by symbol, protocol, method;
