"""Show a result on the feeder's map: in the HTML report, and as GeoJSON for a GIS.

`hosting` and `plan` say what the map of their result holds, as a `content.FeederMap`. `section`
puts that into the page, where `map.js` draws it with the library Leaflet. All numbers, words and
colours are chosen in Python, so the script holds no rule of its own about results.
"""
