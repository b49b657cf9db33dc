-- The spread of each symbol's implied yields. Over a few days, a cent is a large annual yield.
select symbol, quantile_cont(dividend_yield, [0.05, 0.25, 0.5, 0.75, 0.95]) as quantiles
from forwards
where date between $first and $last and symbol in $sample
    and tau >= $shortest and dividend_yield is not null
group by symbol
order by quantiles[3] desc, symbol;
