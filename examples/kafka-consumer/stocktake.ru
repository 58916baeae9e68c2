PREFIX : <http://example.org/>

DELETE DATA { :bolts :inStock 4 . :nuts :inStock 50 } ;
INSERT DATA { :bolts :inStock 200 . :nuts :inStock 3 }
