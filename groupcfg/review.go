package groupcfg

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/prose"
)

// CheckPosition refuses a position that cannot be meant, and says why.
func CheckPosition(at announce.Location) error {
	if at.Lat == 0 && at.Lon == 0 {
		return errors.New("0, 0 is what a receiver without a fix reports; give the real position, or none")
	}
	err := at.Validate()
	if err != nil && !onEarth(at.Lat, at.Lon) && onEarth(at.Lon, at.Lat) {
		return fmt.Errorf("%w; lat and lon look swapped", err)
	}
	return err
}

func onEarth(lat, lon float64) bool { return announce.Location{Lat: lat, Lon: lon}.Validate() == nil }

// review warns of what would surprise the user of a device that is otherwise sound.
func (l *loader) review(at problem.Place, d *Device) {
	l.reviewRights(at, d)
	if d.User.Organization == "" {
		l.Warnf(at, "no-organization",
			"no organization is set, and other makers' devices may refuse an alert without one; set organization")
	}
	fixed := d.Location.Fixed
	for _, area := range d.AlertAreas {
		if fixed == nil && d.Location.GPSD == "" {
			l.Warnf(at, "area-without-position",
				`alert areas work only with a position; set location.gpsd, or feed "mcue location set"`)
		} else if fixed != nil && swappedNear(&area.Enter, *fixed) {
			l.Warnf(at, "swapped-coordinates",
				"alert area %s is near the fixed location only with latitude and longitude swapped; GeoJSON puts longitude first",
				area.Name)
		}
	}
}

// fromReview reports whether a warning is one that [loader.review] gives, and so one that a new review replaces.
func fromReview(w Warning) bool {
	switch w.Code {
	case "cannot-alert", "cannot-cancel", "no-emergency-group", "no-organization", "area-without-position", "swapped-coordinates":
		return true
	}
	return false
}

// swappedNear reports whether an area is far from a position, but near its mirror image.
func swappedNear(area *Area, at announce.Location) bool {
	const sameDistrict = 50_000 // metres
	return !area.near(at, sameDistrict) && area.near(announce.Location{Lat: at.Lon, Lon: at.Lat}, sameDistrict)
}

// reviewRights warns of the first thing that would keep the user from raising an alert, or from cancelling it.
func (l *loader) reviewRights(at problem.Place, d *Device) {
	user := d.User
	chosen := cmp.Or(user.EmergencyGroup, user.SelectedGroup)
	target := cmp.Or(indexGroups(d.Groups).lookUp(string(chosen)), d.SoleGroup())
	switch {
	case !user.Rights.Has(RightAlert):
		l.Warnf(at, "cannot-alert", "%s may not raise alerts", user.ID)
	case len(d.Groups) == 0:
		l.Warnf(at, "no-emergency-group", "there are no groups until the server has sent their documents")
	case !user.Rights.Has(RightOffNetwork) && d.Server == nil:
		l.Warnf(at, "cannot-alert", "%s may not work off network, so the device neither sends nor hears there", user.ID)
	case target == nil:
		l.Warnf(at, "no-emergency-group",
			`%s has %d groups, so an alert is refused until one is chosen; set emergency_group, or run "mcue select"`,
			user.ID, len(d.Groups))
	case !target.AllowsAlert(user.ID) || (!target.Address.IsValid() && d.Server == nil):
		l.Warnf(at, "cannot-alert",
			"%s cannot raise an alert on their emergency group %s; choose another, or mend the group", user.ID, target.Label())
	case !user.Rights.Has(RightCancel):
		l.Warnf(at, "cannot-cancel", "%s may raise an alert but not cancel it; grant the right \"cancel\"", user.ID)
	}
}

// reviewGroup warns of what is odd about one group.
func (l *loader) reviewGroup(at problem.Place, g *Group) {
	if use := prose.CommonUse(g.Address); use != "" {
		l.Warnf(at, "address-in-common-use", "%v is also used by %s; choose another l2_group_id or multicast", g.Address, use)
	}
	if !g.Address.IsValid() {
		l.Warnf(at, "no-off-network", "%s has no layer-2 group ID or multicast address, so it does not work off network", g.Label())
	}
	if _, ok := g.Carrier(); !ok {
		l.Warnf(at, "mcdata-only", "%s has neither MCPTT nor MCVideo, so no alert can be raised on it", g.Label())
	}
}
