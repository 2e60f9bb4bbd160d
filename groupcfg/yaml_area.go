package groupcfg

import (
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

// area reads the union of a list of regions, each inline GeoJSON or the name of a file.
func (l *loader) area(n strictyaml.Node) *Area {
	union := &Area{}
	before := l.Count()
	for _, item := range n.List() {
		part := l.region(item)
		union.Polygons = append(union.Polygons, part.Polygons...)
		union.Arcs = append(union.Arcs, part.Arcs...)
	}
	alreadyReported := l.Count() > before || l.pastNamedLimit()
	if n.Present() && union.empty() && !alreadyReported {
		n.Errorf("holds no polygon or circle; give GeoJSON, or the name of a file")
	}
	return union
}

func (l *loader) region(n strictyaml.Node) *Area {
	if !n.IsText() {
		data, err := n.JSON()
		if err != nil {
			n.Errorf("is not GeoJSON; give it as in a .geojson file, or name the file")
			return &Area{}
		}
		return l.geoJSON(n.Place, string(data))
	}
	if strings.HasPrefix(n.Text(), "{") {
		return l.geoJSON(n.Place, n.Text())
	}

	text, ok := l.readNamed(n)
	if !ok {
		return &Area{}
	}
	if strings.HasPrefix(strings.TrimSpace(text), "<") {
		return l.areaDocument(n.Path(), text)
	}
	return l.geoJSON(problem.Place{File: n.Path()}, text)
}

func (l *loader) geoJSON(at problem.Place, text string) *Area {
	area := &Area{}
	if jsonDepth([]byte(text)) > maxDepth {
		l.Errorf(at, "is nested deeper than the limit of %d", maxDepth)
	} else if err := area.addGeoJSON([]byte(text)); err != nil {
		l.Errorf(at, "%v", err)
	}
	return area
}

// alertAreaEntry is an alert area, with what a fleet file says of whom it is for and who watches it.
type alertAreaEntry struct {
	AlertArea
	// forGroups, if set, limits the area to the members of these groups.
	forGroups []announce.GroupID
	// onServer means that the server watches the area, rather than the device.
	onServer bool
}

// appliesTo reports whether a user is in the group that the area alerts, and in one of those that it is limited to.
func (e alertAreaEntry) appliesTo(user Profile) bool {
	member := func(id announce.GroupID) bool { return slices.Contains(user.Groups, id) }
	if e.Group != "" && !member(e.Group) {
		return false
	}
	return e.forGroups == nil || slices.ContainsFunc(e.forGroups, member)
}

func (l *loader) alertAreas(n strictyaml.Node, groups groupIndex, inFleet bool) []alertAreaEntry {
	keys := []string{"name", "enter", "leave", "group"}
	if inFleet {
		keys = append(keys, "for_groups", "held_by")
	}
	group := func(n strictyaml.Node) announce.GroupID { return l.groupID(n.Place, n.Text(), groups) }
	var entries []alertAreaEntry
	for _, item := range n.List() {
		m := item.Map(keys...)
		before := l.Count()
		area := AlertArea{
			Name:  l.text(m.Get("name").Require("give the name that the user will be shown")),
			Enter: *l.area(m.Get("enter").Require("give the area, as GeoJSON or the name of a file")),
			Group: group(m.Get("group")),
		}
		overlay(&area.Leave, m.Get("leave"), l.area)
		if slices.ContainsFunc(entries, func(other alertAreaEntry) bool { return other.Name == area.Name }) {
			m.Get("name").Errorf("%q names another area too; give each its own", area.Name)
		}
		if area.Leave != nil && l.Count() == before && !covers(area.Leave, &area.Enter) {
			m.Get("leave").Warnf("leave-area-too-small", "does not cover the enter area, so a user can flap at the edge; "+
				"enlarge it, and check that longitude comes first in both")
		}
		entries = append(entries, alertAreaEntry{
			AlertArea: area,
			forGroups: each(group)(m.Get("for_groups")),
			onServer:  m.Get("held_by").Choice("device", "server") == 1,
		})
	}
	return entries
}

// covers reports whether the outer area holds the inner one's corners, to within a metre.
// It tries only a sample of them, so that two detailed areas are still checked quickly.
func covers(outer, inner *Area) bool {
	const samples = 64
	corners := slices.Concat(inner.rings()...)
	for i := 0; i < len(corners); i += 1 + len(corners)/samples {
		if !outer.near(announce.Location{Lat: corners[i].Lat(), Lon: wrap(corners[i].Lon())}, 1) {
			return false
		}
	}
	return true
}
