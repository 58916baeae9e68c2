PREFIX : <http://example.org/>

INSERT DATA { :bolt :name "Bolt" }
