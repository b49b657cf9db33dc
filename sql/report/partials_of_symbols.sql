-- The same partial results as in cv_partials, for a few symbols alone.
create temp table partials as
with errors as (
    select
        date, symbol, protocol, method, inside_spread, abs(predicted_iv - iv) as error,
        case
            when 365 * tau < $short_days - 1e-9 then 'short'
            when 365 * tau > $long_days + 1e-9 then 'long'
            else 'medium'
        end as maturity_bucket,
        case
            when moneyness < $center[1] then 'left'
            when moneyness > $center[2] then 'right'
            else 'center'
        end as moneyness_bucket
    from cv_errors
    where date between $first and $last and symbol in $symbols
),

bins as (
    select
        date, protocol, method, asset_class, maturity_bucket, moneyness_bucket, volume_bucket, sector,
        $bin_ratio ** (floor(ln(if(error < 1e-12, 1e-12, error)) / ln($bin_ratio)) + 0.5) as middle,
        count(*) as n, count(error) as n_predicted,
        sum(error) as sum_abs_error, sum(error ** 2) as sum_squared_error, max(error) as max_error,
        count(inside_spread) as n_with_spread, count(*) filter (inside_spread) as n_inside_spread
    from errors
    join underlyings using (date, symbol)
    group by all
)

select
    date, protocol, method, asset_class, maturity_bucket, moneyness_bucket, volume_bucket, sector,
    sum(n) as n, sum(n - n_predicted) as n_failed,
    sum(sum_abs_error) as sum_abs_error, sum(sum_squared_error) as sum_squared_error,
    max(max_error) as max_error,
    sum(n_with_spread) as n_with_spread, sum(n_inside_spread) as n_inside_spread,
    list(middle) filter (n_predicted > 0) as bin_errors,
    list(n_predicted) filter (n_predicted > 0) as bin_counts
from bins
group by all;
