-- Ulrich and Walther (2020), table 8: errors of predicting each trade from the last 3, 4, 5 and
-- 10, and their ratios to the best predictor's. It needs a file of trades, and no method.
select
    symbol, n_trades, predictor, n, n_failed,
    rmse, rmse / min(rmse) over rivals as rmse_over_best,
    mae, mae / min(mae) over rivals as mae_over_best
from next_trade_summary
where maturity_bucket = 'all' and moneyness_bucket = 'all'
window rivals as (partition by symbol, n_trades)
order by symbol, n_trades, predictor;
