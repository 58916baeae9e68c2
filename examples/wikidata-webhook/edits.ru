PREFIX wd: <http://www.wikidata.org/entity/>
PREFIX wdt: <http://www.wikidata.org/prop/direct/>

DELETE DATA { wd:Q64 wdt:P1082 3700000 . wd:Q220 wdt:P1082 2700000 } ;
INSERT DATA { wd:Q64 wdt:P1082 3800000 . wd:Q220 wdt:P1082 2800000 }
