-- Each date's errors of volatility and price, in the buckets of François et al. (2022), table 2;
-- `all` marks a total. It covers cross-validation, the fit itself, and the surfaces of 1 and 5
-- dates before.
create or replace view daily_errors as
with held_out as (
    select
        date, symbol, method, protocol,
        case
            when -ln(cv.moneyness) / sqrt(cv.tau) <= -0.1 then 'call'
            when -ln(cv.moneyness) / sqrt(cv.tau) <= 0.1 then 'center'
            else 'put'
        end as side_bucket,
        case
            when round(365 * cv.tau) <= 60 then '0-60'
            when round(365 * cv.tau) <= 180 then '60-180'
            else '180+'
        end as days_bucket,
        count(*) as n,
        count(*) - count(predicted_iv) as n_failed,
        sum((predicted_iv - cv.iv) ** 2) as sum_squared_iv_error,
        sum(price_error ** 2) as sum_squared_price_error,
        sum(abs(price_error)) as sum_abs_price_error,
        sum(abs(price_error) / mid) as sum_relative_price_error,
        count(inside_spread) as n_with_spread,
        count(*) filter (inside_spread) as n_inside_spread
    from cv_errors as cv
    join clean_quotes using (date, symbol, expiry, settlement, strike, option_type)
    group by all
),

priced as (
    select
        * exclude (lag, days_bucket),
        case when lag = 0 then 'in_sample' else 'lag_' || lag end as protocol,
        case when days_bucket in ('180-365', '365+') then '180+' else days_bucket end as days_bucket
    from pricing_errors
)

select
    date, symbol, method, protocol,
    coalesce(sums.side_bucket, 'all') as side_bucket,
    coalesce(sums.days_bucket, 'all') as days_bucket,
    sum(n)::bigint as n,
    sum(n_failed)::bigint as n_failed,
    sqrt(sum(sum_squared_iv_error) / nullif(sum(n - n_failed), 0)) as iv_rmse,
    sqrt(sum(sum_squared_price_error) / nullif(sum(n - n_failed), 0)) as price_rmse,
    sum(sum_abs_price_error) / nullif(sum(n - n_failed), 0) as price_mae,
    sum(sum_relative_price_error) / nullif(sum(n - n_failed), 0) as mape,
    sum(n_inside_spread) / nullif(sum(n_with_spread), 0) as inside_spread
from (from held_out union all by name from priced) as sums
group by date, symbol, method, protocol, cube (sums.side_bucket, sums.days_bucket);
