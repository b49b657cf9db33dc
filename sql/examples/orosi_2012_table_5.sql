-- Orosi (2012), table 5: mean daily errors of index option prices. The paper sets the thin plate's
-- loo beside the others' in_sample. Run thin_plate, practitioner, practitioner_cubic and heston.
select symbol, protocol, method, n, n_failed, price_rmse as rmse, mape, price_mae as mae
from mean_daily_errors
where protocol in ('in_sample', 'kfold', 'loo') and side_bucket = 'all' and days_bucket = 'all'
    and symbol in (select symbol from underlyings where asset_class = 'index')
order by symbol, protocol, method;
