-- Ulrich and Walther (2020), table 10: the MAE of predicting each trade from the last three, and
-- its ratio to the best predictor's. It needs a file of trades, and no method.
select
    symbol, maturity_bucket, moneyness_bucket, predictor, n, n_failed, mae,
    mae / min(mae) over (partition by symbol, maturity_bucket, moneyness_bucket) as over_best
from next_trade_summary
where n_trades = 3 and (maturity_bucket = 'all') = (moneyness_bucket = 'all')
order by symbol, maturity_bucket, moneyness_bucket, predictor;
