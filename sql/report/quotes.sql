-- One date's clean quotes of a few symbols.
from clean_quotes
where date = $date and symbol in $sample;
