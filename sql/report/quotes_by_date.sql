-- Each date's quotes by outcome: clean, or the reason for which they were rejected.
select date, 'clean' as outcome, count(*) as n
from clean_quotes
where date between $first and $last and ($every_symbol or symbol in $symbols)
group by all
union all
select date, reason, count(*)
from rejected_quotes
where date between $first and $last and ($every_symbol or symbol in $symbols)
group by all
order by date, outcome;
