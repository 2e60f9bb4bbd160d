package groupcfg

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/paulmach/orb"

	"github.com/mcue/mcue/internal/base/gad"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const (
	// maxCorners is the limit on a 3GPP polygon (TS 23.032 5.4).
	maxCorners = 15
	// maxPieces keeps a document that we write within the limit on one that we read.
	maxPieces = 5000
)

// areaDocument reads a file that holds 3GPP shapes at any depth.
func (l *loader) areaDocument(path, text string) *Area {
	x, root := l.parseXML(path, text)
	return cmp.Or(x.area(root), &Area{})
}

// area reads the PolygonArea and EllipsoidArcArea elements in e. It returns nil if e is absent or holds none.
func (x xmlFile) area(e *xmltree.Element) *Area {
	area := &Area{}
	x.addShapes(area, e)
	if area.empty() {
		return nil
	}
	return area
}

func (x xmlFile) addShapes(area *Area, e *xmltree.Element) {
	if e == nil {
		return
	}
	switch {
	case e.Is(nsGroup, "PolygonArea") || e.Is(nsProfile, "PolygonArea"):
		x.addPolygon(area, e)
	case e.Is(nsGroup, "EllipsoidArcArea") || e.Is(nsProfile, "EllipsoidArcArea"):
		area.Arcs = append(area.Arcs, x.arc(e))
	default:
		for _, child := range e.Children {
			x.addShapes(area, child)
		}
	}
}

func (x xmlFile) addPolygon(area *Area, e *xmltree.Element) {
	var ring orb.Ring
	before := x.Count()
	for _, corner := range e.All(e.Space, "Corner") {
		ring = append(ring, x.point(corner))
	}
	err := area.addPolygon(orb.Polygon{ring})
	if err != nil && x.Count() == before { // After a bad corner, the polygon's error would only mislead.
		x.Errorf(x.at(e), "%v", err)
	}
}

// arc reads an ellipsoid arc, whose angles are coded in steps of two degrees (TS 23.032 6.7).
func (x xmlFile) arc(e *xmltree.Element) Arc {
	x.Warnf(x.at(e), "arc-radius-unit",
		"the radius is taken as metres, but some servers count it in steps of 5 m; a polygon leaves no doubt")
	return Arc{
		Centre:   x.point(x.required(e, "Center")),
		Radius:   float64(x.number(x.required(e, "Radius"), math.MaxInt32)),
		Offset:   float64(2 * x.number(x.required(e, "OffsetAngle"), 179)),
		Included: float64(2 * (1 + x.number(x.required(e, "IncludedAngle"), 179))),
	}
}

// required returns a child, and reports its absence unless the parent is absent too.
func (x xmlFile) required(parent *xmltree.Element, name string) *xmltree.Element {
	if parent == nil {
		return nil
	}
	e := parent.First(parent.Space, name)
	if e == nil {
		x.Errorf(x.at(parent), "lacks the element %s; add it", name)
	}
	return e
}

func (x xmlFile) point(e *xmltree.Element) orb.Point {
	lon := x.number(x.required(e, "Longitude"), gad.Max)
	lat := x.number(x.required(e, "Latitude"), gad.Max)
	return orb.Point{gad.DecodeLon(lon), gad.DecodeLat(lat)}
}

// areaElement writes an area as 3GPP shapes. It returns no element for a nil area.
func areaElement(name string, area *Area) (*xmltree.Element, error) {
	if area == nil {
		return nil, nil
	}
	e := nsGroup.New(name)
	number := func(name string, value float64) *xmltree.Element { return nsGroup.Text(name, strconv.Itoa(int(value))) }
	point := func(name string, p orb.Point) *xmltree.Element {
		return nsGroup.New(name,
			number("Longitude", float64(gad.EncodeLon(p.Lon()))),
			number("Latitude", float64(gad.EncodeLat(p.Lat()))))
	}
	for _, polygon := range area.Polygons {
		rings := pieces(polygon)
		if len(e.Children)+len(rings) > maxPieces {
			return nil, fmt.Errorf("%s needs more than %d of 3GPP's polygons; simplify it", name, maxPieces)
		}
		for _, ring := range rings {
			if !survivesCoding(ring) {
				continue
			}
			shape := nsGroup.New("PolygonArea")
			for _, corner := range ring {
				shape.Add(point("Corner", corner))
			}
			e.Add(shape)
		}
	}
	for _, arc := range area.Arcs {
		e.Add(nsGroup.New("EllipsoidArcArea",
			point("Center", arc.Centre),
			number("Radius", math.Ceil(arc.Radius)),
			number("OffsetAngle", arc.Offset/2),
			number("IncludedAngle", math.Ceil(arc.Included/2)-1),
		))
	}
	return e, nil
}

// survivesCoding is false for a sliver thinner than the coding's step of about 2 m.
func survivesCoding(ring orb.Ring) bool {
	coded := make(orb.Ring, len(ring))
	for i, p := range ring {
		coded[i] = orb.Point{gad.DecodeLon(gad.EncodeLon(p.Lon())), gad.DecodeLat(gad.EncodeLat(p.Lat()))}
	}
	return new(Area).addPolygon(orb.Polygon{coded}) == nil
}

// pieces returns open rings whose union is the polygon, and which 3GPP can express: a 3GPP
// polygon has no holes, and few corners. Where need be, pieces cuts the polygon into
// trapezoids along each corner's meridian, and stops once it has too many.
func pieces(polygon orb.Polygon) []orb.Ring {
	const widest = 90 // No piece spans more degrees, since a reader takes each edge the short way round.
	bound := polygon.Bound()
	if len(polygon) == 1 && len(polygon[0])-1 <= maxCorners && bound.Right()-bound.Left() <= widest {
		return []orb.Ring{polygon[0][:len(polygon[0])-1]}
	}
	var cuts []float64
	for _, corner := range slices.Concat(polygon...) {
		cuts = append(cuts, corner.Lon())
	}
	for lon := bound.Left(); lon < bound.Right(); lon += widest {
		cuts = append(cuts, lon)
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)

	var trapezoids []orb.Ring
	for i := 1; i < len(cuts) && len(trapezoids) <= maxPieces; i++ {
		west, east := cuts[i-1], cuts[i]
		// From south to north the edges alternate between entering the polygon and leaving it.
		for pair := range slices.Chunk(crossings(polygon, west, east), 2) {
			low, high := pair[0], pair[len(pair)-1]
			trapezoids = append(trapezoids, orb.Ring{{west, low[0]}, {east, low[1]}, {east, high[1]}, {west, high[0]}})
		}
	}
	return trapezoids
}

// crossings returns the latitudes at which each edge enters and leaves a strip, from south to north.
func crossings(polygon orb.Polygon, west, east float64) [][2]float64 {
	var found [][2]float64
	for _, ring := range polygon {
		for i := 1; i < len(ring); i++ {
			if a, b := ring[i-1], ring[i]; min(a.Lon(), b.Lon()) <= west && east <= max(a.Lon(), b.Lon()) {
				slope := (b.Lat() - a.Lat()) / (b.Lon() - a.Lon())
				found = append(found, [2]float64{a.Lat() + slope*(west-a.Lon()), a.Lat() + slope*(east-a.Lon())})
			}
		}
	}
	slices.SortFunc(found, func(a, b [2]float64) int { return cmp.Compare(a[0]+a[1], b[0]+b[1]) })
	return found
}
