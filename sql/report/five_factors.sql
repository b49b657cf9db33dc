-- The five coefficients of the sampled symbols.
select symbol, date, name, value
from coefficients
where date between $first and $last and date in $dates and symbol in $sample
    and method = 'five_factor'
order by symbol, date, name;
