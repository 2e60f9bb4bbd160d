package mcxml

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/gad"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const nsLocation xmltree.Space = "urn:3gpp:ns:mcpttLocationInfo:1.0"

// Location is the location-info body (TS 24.379 F.3). One of its parts is set.
type Location struct {
	Report        *Report
	Configuration *Configuration
	// RequestID asks for a report.
	RequestID string
}

// Report is where a client is.
type Report struct {
	Emergency bool
	// ID echoes a request, and Triggers names what else caused the report.
	ID       string
	Triggers []string
	// Position is nil if there is none.
	Position *announce.Location
}

// Configuration says when a client is to report.
type Configuration struct {
	// Update means that it adds to the configuration before.
	Update bool
	// Emergency applies during an alert. It is nil unless it differs from Normal.
	Normal    Triggers
	Emergency *Triggers
}

// Triggers are the criteria for a report that need no cellular modem: time passed, and distance travelled.
// A criterion without an ID is off.
type Triggers struct {
	LeastInterval time.Duration
	PeriodID      string
	Period        time.Duration
	DistanceID    string
	Metres        int
}

func (l *Location) encode() []byte {
	root := nsLocation.New("location-info", nsLocation.New("Request").With("RequestId", l.RequestID).If(l.RequestID != ""))
	if l.Report != nil {
		root.Add(l.Report.element())
	}
	if l.Configuration != nil {
		root.Add(l.Configuration.element())
	}
	return root.Compact(nil)
}

func number(name string, value int) *xmltree.Element {
	return nsLocation.Text(name, strconv.Itoa(value))
}

func (r *Report) element() *xmltree.Element {
	kind := "NonEmergency"
	if r.Emergency {
		kind = "Emergency"
	}
	report := nsLocation.New("Report", textElements(nsLocation, "TriggerId", r.Triggers)...)
	return report.Add(positionElement(r.Position)).With("ReportType", kind).With("ReportID", r.ID)
}

// positionElement returns the CurrentLocation, which is empty for nil.
func positionElement(at *announce.Location) *xmltree.Element {
	current := nsLocation.New("CurrentLocation")
	if at == nil {
		return current
	}
	coded := func(name, kind string, value int) *xmltree.Element {
		return nsLocation.New(name, number(kind, value)).With("type", "Normal")
	}
	details := nsLocation.New("anyExt")
	if at.Altitude != nil && math.Abs(*at.Altitude) < math.MaxInt16 {
		details.Add(coded("altitude", "twobytes", int(math.Round(*at.Altitude))))
	}
	if at.Accuracy != nil {
		details.Add(coded("horizontalaccuracy", "onebyteunsignedhalfrange", gad.EncodeAccuracy(*at.Accuracy)))
	}
	coordinate := nsLocation.New("CurrentCoordinate",
		coded("longitude", "threebytes", gad.EncodeLon(at.Lon)),
		coded("latitude", "threebytes", gad.EncodeLat(at.Lat)),
		details.UnlessEmpty(),
	)
	taken := nsLocation.New("anyExt", nsLocation.Text("locTimestamp", at.Time.UTC().Format(time.RFC3339)))
	return current.Add(coordinate, taken.If(!at.Time.IsZero()))
}

func (c *Configuration) element() *xmltree.Element {
	information := func(name string, t Triggers) *xmltree.Element {
		return nsLocation.New(name,
			nsLocation.New("GeographicalCoordinate"),
			number("minimumIntervalLength", max(1, int(t.LeastInterval.Seconds()))))
	}
	criteria := func(name string, t Triggers) *xmltree.Element {
		return nsLocation.New(name,
			number("PeriodicReport", int(t.Period.Seconds())).With("TriggerId", t.PeriodID).If(t.PeriodID != ""),
			number("TravelledDistance", t.Metres).With("TriggerId", t.DistanceID).If(t.DistanceID != ""),
			nsLocation.New("GeographicalAreaChange"))
	}
	emergency := *cmp.Or(c.Emergency, &c.Normal)
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	return nsLocation.New("Configuration",
		information("NonEmergencyLocationInformation", c.Normal),
		information("EmergencyLocationInformation", emergency).If(c.Emergency != nil),
		criteria("TriggeringCriteria", c.Normal),
		nsLocation.New("anyExt", criteria("EmergencyTriggeringCriteria", emergency)).If(c.Emergency != nil),
	).With("ConfigScope", scope)
}

// integer reads a number that is in e or in its only child.
func integer(e *xmltree.Element, low, high int) (int, bool) {
	if e != nil && len(e.Children) > 0 {
		e = e.Children[0]
	}
	value, err := strconv.Atoi(e.Text())
	if err != nil || value < low || value > high {
		return 0, false
	}
	return value, true
}

func decodeLocation(root *xmltree.Element) *Location {
	l := &Location{RequestID: root.First(nsLocation, "Request").Attr("RequestId")}
	if e := root.First(nsLocation, "Report"); e != nil {
		l.Report = &Report{
			Emergency: e.Attr("ReportType") == "Emergency",
			ID:        e.Attr("ReportID"),
			Triggers:  texts[string](e.All(nsLocation, "TriggerId")),
			Position:  decodePosition(e.First(nsLocation, "CurrentLocation")),
		}
	}
	if e := root.First(nsLocation, "Configuration"); e != nil {
		l.Configuration = decodeConfiguration(e)
	}
	return l
}

func decodeConfiguration(e *xmltree.Element) *Configuration {
	criteria := e.First(nsLocation, "TriggeringCriteria")
	c := &Configuration{
		Update: e.Attr("ConfigScope") == "Update",
		Normal: decodeTriggers(e.First(nsLocation, "NonEmergencyLocationInformation"), criteria),
	}
	emergencyInformation := e.First(nsLocation, "EmergencyLocationInformation")
	emergencyCriteria := e.First(nsLocation, "anyExt", "EmergencyTriggeringCriteria")
	if emergencyInformation != nil || emergencyCriteria != nil {
		c.Emergency = new(decodeTriggers(emergencyInformation, cmp.Or(emergencyCriteria, criteria)))
	}
	return c
}

func decodeTriggers(information, criteria *xmltree.Element) Triggers {
	const most = 1 << 30
	least, _ := integer(information.First(nsLocation, "minimumIntervalLength"), 0, most)
	t := Triggers{LeastInterval: time.Duration(least) * time.Second}
	periodic := criteria.First(nsLocation, "PeriodicReport")
	travelled := criteria.First(nsLocation, "TravelledDistance")
	if seconds, ok := integer(periodic, 1, most); ok {
		t.PeriodID, t.Period = periodic.Attr("TriggerId"), time.Duration(seconds)*time.Second
	}
	if metres, ok := integer(travelled, 1, most); ok {
		t.DistanceID, t.Metres = travelled.Attr("TriggerId"), metres
	}
	return t
}

func decodePosition(current *xmltree.Element) *announce.Location {
	coordinate := current.First(nsLocation, "CurrentCoordinate")
	lat, hasLat := integer(coordinate.First(nsLocation, "latitude"), 0, gad.Max)
	lon, hasLon := integer(coordinate.First(nsLocation, "longitude"), 0, gad.Max)
	noFix := lat == 0 && lon == 0 // Some clients send 0, 0 when they have no position.
	if !hasLat || !hasLon || noFix {
		return nil
	}
	at := &announce.Location{Lat: gad.DecodeLat(lat), Lon: gad.DecodeLon(lon)}
	if metres, ok := integer(coordinate.First(nsLocation, "anyExt", "altitude"), math.MinInt16, math.MaxInt16); ok {
		at.Altitude = new(float64(metres))
	}
	if code, ok := integer(coordinate.First(nsLocation, "anyExt", "horizontalaccuracy"), 0, 127); ok {
		at.Accuracy = new(gad.DecodeAccuracy(code))
	}
	taken, err := time.Parse(time.RFC3339, current.First(nsLocation, "anyExt", "locTimestamp").Text())
	if err == nil && taken.Year() >= 1970 && taken.Year() < 9999 {
		at.Time = taken.UTC()
	}
	return at
}
