package groupcfg

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/paulmach/orb"
)

// geoObject is any GeoJSON object (RFC 7946).
type geoObject struct {
	Type                 string
	Features, Geometries []*geoObject
	Geometry             *geoObject
	Coordinates          json.RawMessage
	Properties           struct{ Radius json.RawMessage }
}

// addGeoJSON adds a geometry, a feature or a collection.
func (a *Area) addGeoJSON(data []byte) error {
	var object geoObject
	if err := json.Unmarshal(data, &object); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return fmt.Errorf("not valid JSON on line %d: %w", 1+bytes.Count(data[:syntax.Offset], []byte("\n")), err)
		}
		return errors.New(`not GeoJSON; it needs an object with a "type"`)
	}
	return a.addObject(&object, 0)
}

var errCoordinates = errors.New("the coordinates do not fit the type; a Polygon is a list of rings, each a list of [longitude, latitude]")

// addObject adds any GeoJSON object. radius is that of the feature that the object is in, and makes a circle of a point.
func (a *Area) addObject(object *geoObject, radius float64) error {
	if object == nil {
		return errors.New("a feature has no geometry; remove it")
	}
	switch kind := strings.ToLower(strings.TrimSpace(object.Type)); {
	case kind == "featurecollection" || kind == "geometrycollection":
		for _, part := range slices.Concat(object.Features, object.Geometries) {
			if err := a.addObject(part, 0); err != nil {
				return err
			}
		}
		return nil
	case kind == "feature":
		// An unreadable radius matters only to a point, whose error then asks for one.
		_ = json.Unmarshal(bytes.Trim(object.Properties.Radius, `"`), &radius)
		return a.addObject(object.Geometry, radius)
	case kind == "point" && radius > 0:
		return a.addCircle(object.Coordinates, radius)
	case kind == "polygon":
		return a.addMultiPolygon(slices.Concat([]byte("["), object.Coordinates, []byte("]")))
	case kind == "multipolygon":
		return a.addMultiPolygon(object.Coordinates)
	default:
		return fmt.Errorf(`a GeoJSON %q is not an area; use a Polygon, a MultiPolygon, or a Point feature with a "radius" in metres`,
			object.Type)
	}
}

func (a *Area) addCircle(coordinates json.RawMessage, radius float64) error {
	var centre []float64
	if err := json.Unmarshal(coordinates, &centre); err != nil || len(centre) < 2 {
		return errCoordinates
	}
	a.Arcs = append(a.Arcs, Arc{Centre: orb.Point(centre), Radius: radius, Included: 360})
	return checkPoint(orb.Point(centre))
}

// addMultiPolygon reads plain slices, since orb's array type would take a missing number for zero.
func (a *Area) addMultiPolygon(coordinates json.RawMessage) error {
	var shapes [][][][]float64
	if err := json.Unmarshal(coordinates, &shapes); err != nil {
		return errCoordinates
	}
	for _, rings := range shapes {
		polygon := make(orb.Polygon, len(rings))
		for i, positions := range rings {
			for _, position := range positions {
				if len(position) < 2 {
					return errCoordinates
				}
				polygon[i] = append(polygon[i], orb.Point(position))
			}
		}
		if err := a.addPolygon(polygon); err != nil {
			return err
		}
	}
	return nil
}

// jsonDepth returns how deeply a JSON text nests, as far as it is valid.
func jsonDepth(data []byte) int {
	decoder := json.NewDecoder(bytes.NewReader(data))
	depth, deepest := 0, 0
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		switch token {
		case json.Delim('['), json.Delim('{'):
			depth++
			deepest = max(deepest, depth)
		case json.Delim(']'), json.Delim('}'):
			depth--
		}
	}
	return deepest
}
