-- One method's errors for a few symbols, on the dates in `compared`.
select
    date, expiry, protocol, moneyness, iv, predicted_iv, inside_spread, is_edge, is_delta_10,
    asset_class, volume_bucket, sector
from cv_errors
join underlyings using (date, symbol)
semi join compared using (protocol, method, date)
where date between $first and $last and symbol in $symbols and method = $method;
