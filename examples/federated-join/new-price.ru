PREFIX : <http://example.org/>

DELETE DATA { :acme :price 41 } ;
INSERT DATA { :acme :price 42 }
