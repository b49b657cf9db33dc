-- next_trade_errors over all dates, in annualised volatility, by the buckets of cv_summary; `all`
-- marks a total.
create or replace view next_trade_summary as
with errors as (
    select
        symbol, predictor, n_trades, predicted_iv - iv as error,
        case when expiry - date < 30 then 'short' when expiry - date <= 365 then 'medium' else 'long'
            end as term,
        case when moneyness < 0.95 then 'left' when moneyness <= 1.05 then 'center' else 'right' end
            as side
    from next_trade_errors
)
select
    symbol, predictor, n_trades,
    coalesce(term, 'all') as maturity_bucket,
    coalesce(side, 'all') as moneyness_bucket,
    count(*) as n,
    count(*) - count(error) as n_failed,
    sqrt(avg(error ** 2)) as rmse,
    avg(abs(error)) as mae
from errors
group by symbol, predictor, n_trades, cube (term, side);
