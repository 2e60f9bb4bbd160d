package groupcfg_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/testenv"
)

const withArea = minimal + "alert_areas: [{name: a, enter: a.geojson}]\n"

func at(lon, lat float64) announce.Location { return announce.Location{Lat: lat, Lon: lon} }

// Each area must also hold the same places after a trip through 3GPP's polygons, which have no holes.
func TestAreas(t *testing.T) {
	for name, test := range map[string]struct {
		geoJSON string
		in, out []announce.Location
	}{
		"a hole": {
			`{"type": "Polygon", "coordinates": [[[0,0],[4,0],[5,4],[0,4],[0,0]], [[1,1],[1,2],[2,3],[2,1],[1,1]]]}`,
			[]announce.Location{at(3, 3), at(0.5, 1.5), at(1.5, 0.5), at(1.5, 3)}, []announce.Location{at(1.5, 1.5), at(4.9, 1), at(-1, 1)},
		},
		"a union": {
			`{"type": "FeatureCollection", "features": [
			  {"type": "Feature", "properties": null,
			   "geometry": {"type": "MultiPolygon", "coordinates": [[[[0,0],[1,0],[1,1]]], [[[5,5,100],[6,5,100],[6,6,100]]]]}},
			  {"type": "Feature", "properties": {"radius": 1000}, "geometry": {"type": "Point", "coordinates": [-70, -30]}}]}`,
			[]announce.Location{at(0.9, 0.1), at(5.9, 5.1), at(-70, -30.008)}, []announce.Location{at(3, 3), at(-70, -30.01)},
		},
		"the antimeridian, with a hole": {
			`{"type": "Polygon", "coordinates": [
			  [[178,-20],[-178,-20],[-178,-16],[178,-16]], [[-179.5,-19],[179.5,-19],[179.5,-18],[-179.5,-18]]]}`,
			[]announce.Location{at(179, -17), at(-179, -17), at(180, -17)},
			[]announce.Location{at(0, -17), at(179.9, -18.5), at(-179.9, -18.5), at(177, -17)},
		},
		"a band round the Earth": {
			`{"Type": " POLYGON", "coordinates": [[[-180,60],[180,60],[180,70],[-180,70],[-180,60]]]}`,
			[]announce.Location{at(0, 65), at(-179, 65), at(100, 65)}, []announce.Location{at(0, 59)},
		},
	} {
		d := load(t, "d.yaml", withArea, "a.geojson", test.geoJSON).Device
		g := d.Groups[0]
		g.PermittedArea = &d.AlertAreas[0].Enter
		document, err := g.Document()
		testenv.Must(t, err)
		readBack := load(t, "g.xml", string(document)).Groups[0].PermittedArea
		for form, area := range map[string]*groupcfg.Area{"GeoJSON": g.PermittedArea, "3GPP": readBack} {
			for i, place := range append(test.in, test.out...) {
				if want := i < len(test.in); area.Contains(place) != want {
					t.Errorf("%s, as %s: contains %v, %v: %v", name, form, place.Lon, place.Lat, !want)
				}
			}
		}
	}
}

// TS 23.032 5.7: this sector starts at 90° and spans 90°.
func TestEllipsoidArc(t *testing.T) {
	area := load(t, "d.yaml", withArea, "a.geojson", `<EllipsoidArcArea xmlns="urn:3gpp:ns:mcpttGroupInfo:1.0">
		<Center><Longitude>93206</Longitude><Latitude>4473924</Latitude></Center>
		<Radius>2000</Radius><OffsetAngle>45</OffsetAngle><IncludedAngle>44</IncludedAngle></EllipsoidArcArea>`).Device.AlertAreas[0].Enter
	outside := []announce.Location{at(2.01, 48.01), at(1.99, 47.99), at(2.02, 47.98)}
	if !area.Contains(at(2.01, 47.99)) || slices.ContainsFunc(outside, area.Contains) {
		t.Errorf("%+v holds the wrong places", area)
	}
}

func TestNobodyFlapsAtTheEdge(t *testing.T) {
	area := exampleFleet(t).Device(exampleFleet(t).Users[0]).AlertAreas[0]
	between := at(11.5225, 48.1205)
	if area.Inside(false, between) || !area.Inside(true, between) || area.Inside(true, at(11.524, 48.1205)) {
		t.Error("between the two areas, a user should stay as they were")
	}
	area.Leave = nil
	if !area.Inside(true, between) || area.Inside(true, at(11.5228, 48.1205)) {
		t.Error("without a leave area, 37 m outside should not count as leaving, and 59 m should")
	}
}

func TestBadAreas(t *testing.T) {
	for want, text := range map[string]string{
		"GeoJSON puts longitude first": `{"type": "Polygon", "coordinates": [[[-33,151],[-34,151],[-34,152]]]}`,
		"export the area in WGS 84":    `{"type": "Polygon", "coordinates": [[[690000,5330000],[691000,5330000],[691000,5331000]]]}`,
		"do not fit the type":          `{"type": "Polygon", "coordinates": [[[1,1],[2],[2,2]]]}`,
		"at least three corners":       `{"type": "Polygon", "coordinates": [[[1,1],[2,2]]]}`,
		"goes round a pole":            `{"type": "Polygon", "coordinates": [[[0,80],[120,80],[-120,80]]]}`,
		`"LineString" is not an area`:  `{"type": "LineString", "coordinates": [[1,1],[2,2]]}`,
		"not valid JSON on line 2":     "{\n,}",
		"holds no polygon":             `{"type": "FeatureCollection", "features": []}`,
		"deeper than the limit":        strings.Repeat("[", 100),
	} {
		wantError(t, want, "d.yaml", withArea, "a.geojson", text)
	}
}

func TestNamingAFileManyTimesIsLimited(t *testing.T) {
	area := `{"type": "Polygon", "coordinates": [[[0,0],[1,0],[1,1]]]}` + strings.Repeat(" ", 1<<20)
	device := strings.Replace(withArea, "a.geojson", "["+strings.Repeat("a.geojson, ", 100)+"]", 1)
	wantError(t, "past the limit of 8 MiB in all", "d.yaml", device, "a.geojson", area)
}

func TestTheMarginForLeavingDoesNotWidenTheWayIn(t *testing.T) {
	area := load(t, "d.yaml", withArea, "a.geojson", `{"type": "Polygon", "coordinates": [[[0,0],[1,0],[1,1],[0,1]]]}`).Device.AlertAreas[0]
	justOutside := at(1.0002, 0.5) // This is 22 m east of the edge.
	if area.Inside(false, justOutside) {
		t.Error("a user who only passes by counts as having entered, which would raise an alert")
	}
	if !area.Inside(true, justOutside) {
		t.Error("a user who was inside counts as having left")
	}
}
