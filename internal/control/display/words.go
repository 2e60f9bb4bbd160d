package display

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// Count returns "1 device" or "2 devices".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// span writes a duration in the units that suit its size.
func span(d time.Duration) string {
	switch minutes := int(d.Minutes()); {
	case d < 2*time.Minute:
		return fmt.Sprintf("%d s", int(d.Seconds()))
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", minutes)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d h %d min", minutes/60, minutes%60)
	default:
		return fmt.Sprintf("%d days", minutes/60/24)
	}
}

func ago(then, now time.Time) string {
	if now.Sub(then) < time.Second {
		return "just now"
	}
	return span(now.Sub(then)) + " ago"
}

func until(due, now time.Time) string { return span(max(due.Sub(now), 0).Round(time.Second)) }

// oldFix is how old a position must be for its age to be shown.
const oldFix = 15 * time.Second

// place gives distance and bearing from here, if that is known, then the coordinates.
func place(there, here *api.Location, now time.Time) string {
	if there == nil {
		return "position unknown"
	}
	text := fmt.Sprintf("at %.5f, %.5f", there.Lat, there.Lon)
	if here != nil {
		text = direction(announce.Location(*here), announce.Location(*there)) + ", " + text
	}
	if there.Accuracy != nil {
		text += fmt.Sprintf(" ±%.0f m", *there.Accuracy)
	}
	if age := now.Sub(there.Time); !there.Time.IsZero() && age >= oldFix {
		text += fmt.Sprintf(" (fix %s old)", span(age))
	} else if age <= -time.Minute {
		text += " (age unknown: the clocks differ)"
	}
	return text
}

func direction(from, to announce.Location) string {
	metres := from.DistanceTo(to)
	signed := geo.Bearing(orb.Point{from.Lon, from.Lat}, orb.Point{to.Lon, to.Lat})
	bearing := math.Mod(math.Round(signed)+360, 360)
	compass := []string{"N", "NE", "E", "SE", "S", "SW", "W", "NW", "N"}
	heading := fmt.Sprintf("%s (%03.0f°)", compass[int(math.Round(bearing/45))], bearing)
	switch {
	case metres < 1:
		return "0 m away"
	case metres < 1000:
		return fmt.Sprintf("%.0f m %s", metres, heading)
	default:
		return fmt.Sprintf("%.1f km %s", metres/1000, heading)
	}
}

func who(member api.Member) string {
	if member.Name != "" {
		return fmt.Sprintf("%s (%s)", member.Name, member.User)
	}
	return string(member.User)
}

// listed names the first few, so that a large roster does not fill the screen.
func listed(members []api.Member) string {
	const most = 8
	var names []string
	for _, member := range members[:min(len(members), most)] {
		names = append(names, who(member))
	}
	if len(members) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(members)-most)
	}
	return strings.Join(names, ", ")
}

func groupLabel(groups []api.Group, id announce.GroupID) string {
	for _, g := range groups {
		if g.ID == id && g.Name != "" {
			return g.Name
		}
	}
	return string(id)
}

// unverified returns the mark for what is not verified. It is empty on an open group, where nothing can be verified.
func unverified(groups []api.Group, id announce.GroupID, verified bool) string {
	if !verified && slices.ContainsFunc(groups, func(g api.Group) bool { return g.ID == id && g.Sealed }) {
		return " (UNVERIFIED)"
	}
	return ""
}

func quoted(note string) string {
	if note == "" {
		return ""
	}
	return ": “" + note + "”"
}

// raiseAgain is the advice for a user whose alert someone else has cancelled. A silent alert is raised again silently.
func raiseAgain(silent bool) string {
	if silent {
		return `If you still need help, run "mcue alert --silent".`
	}
	return `If you still need help, run "mcue alert".`
}
