package groupcfg

import (
	"errors"
	"math"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"
	"github.com/paulmach/orb/planar"

	"github.com/mcue/mcue/announce"
)

// Area is a union of regions, which need not touch and may have holes (TS 23.280 table A.4-2 note 4).
type Area struct {
	// Polygons have longitudes that run on past ±180° where they cross the antimeridian.
	Polygons orb.MultiPolygon `cbor:"1,keyasint,omitempty"`
	Arcs     []Arc            `cbor:"2,keyasint,omitempty"`
}

// Arc is a sector of a circle, after the ellipsoid arc of TS 23.032 5.7.
type Arc struct {
	Centre orb.Point `cbor:"1,keyasint"`
	// Radius is in metres.
	Radius float64 `cbor:"2,keyasint"`
	// The sector starts Offset degrees clockwise from north, and spans Included degrees.
	Offset   float64 `cbor:"3,keyasint"`
	Included float64 `cbor:"4,keyasint"`
}

// Contains reports whether a position is inside the area or on its edge.
func (a *Area) Contains(at announce.Location) bool {
	// A polygon that crosses the antimeridian has longitudes past ±180°, so the position is tried a turn each way too.
	for _, turn := range []float64{0, 360, -360} {
		if planar.MultiPolygonContains(a.Polygons, orb.Point{at.Lon + turn, at.Lat}) {
			return true
		}
	}
	point := orb.Point{at.Lon, at.Lat}
	return slices.ContainsFunc(a.Arcs, func(arc Arc) bool { return arc.contains(point) })
}

func (arc Arc) contains(point orb.Point) bool {
	distance := geo.DistanceHaversine(arc.Centre, point)
	if distance == 0 {
		return true // The centre has no bearing.
	}
	pastStart := math.Mod(geo.Bearing(arc.Centre, point)-arc.Offset+720, 360)
	return distance <= arc.Radius && pastStart <= arc.Included
}

func (a *Area) empty() bool { return len(a.Polygons) == 0 && len(a.Arcs) == 0 }

// rings returns every edge of the area, with arcs drawn in steps of at most a degree.
func (a *Area) rings() []orb.Ring {
	rings := slices.Concat(a.Polygons...)
	for _, arc := range a.Arcs {
		ring := orb.Ring{arc.Centre}
		for step := range 361 {
			ring = append(ring, geo.PointAtBearingAndDistance(arc.Centre, arc.Offset+arc.Included*float64(step)/360, arc.Radius))
		}
		rings = append(rings, append(ring, arc.Centre))
	}
	return rings
}

// near reports whether a position is inside the area, or within a short distance of it.
// It measures on a flat map in metres, whose origin is the position.
func (a *Area) near(at announce.Location, metres float64) bool {
	const metresPerDegreeNorth = orb.EarthRadius * math.Pi / 180
	metresPerDegreeEast := metresPerDegreeNorth * math.Cos(at.Lat*math.Pi/180)
	for _, ring := range a.rings() {
		for i := 1; i < len(ring); i++ {
			fromEast := wrap(ring[i-1].Lon() - at.Lon)
			toEast := fromEast + wrap(ring[i].Lon()-ring[i-1].Lon())
			from := orb.Point{fromEast * metresPerDegreeEast, (ring[i-1].Lat() - at.Lat) * metresPerDegreeNorth}
			to := orb.Point{toEast * metresPerDegreeEast, (ring[i].Lat() - at.Lat) * metresPerDegreeNorth}
			if planar.DistanceFromSegment(from, to, orb.Point{}) <= metres {
				return true
			}
		}
	}
	return a.Contains(at)
}

// wrap brings a longitude, or a difference of two, into ±180°.
func wrap(degrees float64) float64 { return math.Remainder(degrees, 360) }

// addPolygon checks a polygon and adds it. Its first ring is the outline, and any others are holes.
func (a *Area) addPolygon(polygon orb.Polygon) error {
	var unwrapped orb.Polygon
	for _, ring := range polygon {
		next, err := unwrapRing(ring)
		if err != nil {
			return err
		}
		if len(unwrapped) > 0 { // A hole moves by whole turns to where its outline is.
			shift := 360 * math.Round((unwrapped[0].Bound().Center().Lon()-next[0].Lon())/360)
			for i := range next {
				next[i][0] += shift
			}
		}
		unwrapped = append(unwrapped, next)
	}
	if len(unwrapped) > 0 {
		a.Polygons = append(a.Polygons, unwrapped)
	}
	return nil
}

// unwrapRing checks a ring and closes it. It lets longitudes run on past ±180°, so that each edge goes the short way round the Earth.
func unwrapRing(ring orb.Ring) (orb.Ring, error) {
	if len(ring) < 3 {
		return nil, errors.New("a polygon needs at least three corners")
	}
	if ring[0] != ring[len(ring)-1] {
		ring = append(slices.Clone(ring), ring[0])
	}
	var unwrapped orb.Ring
	shift := 0.0
	for i, point := range ring {
		if err := checkPoint(point); err != nil {
			return nil, err
		}
		// An edge from -180 to 180 exactly is meant to go all the way round.
		step := point.Lon() - ring[max(i-1, 0)].Lon()
		if math.Abs(step) > 180 && math.Abs(step) != 360 {
			shift -= math.Copysign(360, step)
		}
		unwrapped = append(unwrapped, orb.Point{point.Lon() + shift, point.Lat()})
	}
	if shift != 0 {
		return nil, errors.New("a polygon goes round a pole; cut it at the antimeridian")
	}
	if planar.Area(unwrapped) == 0 {
		return nil, errors.New("a polygon encloses nothing; check the order of its corners")
	}
	return unwrapped, nil
}

// checkPoint allows longitudes up to a full turn, as map tools write them across the antimeridian.
func checkPoint(point orb.Point) error {
	switch {
	case math.Abs(point.Lat()) <= 90 && math.Abs(point.Lon()) <= 360:
		return nil
	case math.Abs(point.Lon()) <= 90 && math.Abs(point.Lat()) <= 180:
		return errors.New("the coordinates look swapped; GeoJSON puts longitude first")
	default:
		return errors.New("the coordinates are not degrees; export the area in WGS 84 (EPSG:4326)")
	}
}

// leaveMargin is how many metres outside an alert area counts as having left it, if no
// other area says so. It is wider than a receiver's usual error.
const leaveMargin = 50

// AlertArea is an emergency alert area (TS 23.280 10.10.1.2.3): entering it raises an alert.
type AlertArea struct {
	Name  string `cbor:"1,keyasint"`
	Enter Area   `cbor:"2,keyasint"`
	// Leave is the larger area that the user must leave, so that nobody flaps at the edge. Nil means 50 m beyond Enter.
	Leave *Area `cbor:"3,keyasint,omitzero"`
	// Group is the group to alert. Unset, it is the user's emergency group.
	Group announce.GroupID `cbor:"4,keyasint,omitzero"`
}

// Inside reports whether a user now counts as inside, given whether they did before.
func (a *AlertArea) Inside(before bool, at announce.Location) bool {
	switch {
	case a.Enter.Contains(at):
		return true
	case a.Leave != nil:
		return before && a.Leave.Contains(at)
	default:
		return before && a.Enter.near(at, leaveMargin)
	}
}
