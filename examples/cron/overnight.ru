PREFIX : <http://example.org/>
PREFIX dct: <http://purl.org/dc/terms/>

DELETE DATA { :buses dct:license :CC-BY } ;
INSERT DATA {
  :buses dct:license :CC-BY-NC .
  :wells dct:title "Wells" ; dct:license :CC0 .
}
