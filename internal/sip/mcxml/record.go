package mcxml

import (
	"strconv"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// Abilities is what an mcue client says of itself at log-on, and an mcue server after the log-on and in its responses.
// The zero value is a standard peer, or the first release.
type Abilities struct {
	// Records means that the sender tells a user's alerts apart by their records.
	Records bool
	// Beats means that the client announces alerts off network, and so needs every beat.
	Beats bool
	// OnlySpeaks means that nobody is shown what the client is told, so it must confirm nothing.
	OnlySpeaks bool
}

func (a Abilities) elements() []*xmltree.Element {
	return []*xmltree.Element{
		xmltree.Own.New("keeps-records").If(a.Records),
		xmltree.Own.New("wants-beats").If(a.Beats),
		xmltree.Own.New("only-speaks").If(a.OnlySpeaks),
	}
}

// maxRecords bounds the records in one body. It is more than a device keeps of one user.
const maxRecords = 128

// Record returns the record of the alert that the body is about, which is zero if it names none.
func (x *Extension) Record() announce.Record {
	if len(x.Records) == 0 {
		return announce.Record{}
	}
	return x.Records[0]
}

// Naming returns the records of a body that is about one alert, or none for the zero record.
func Naming(record announce.Record) []announce.Record {
	if record.IsZero() {
		return nil
	}
	return []announce.Record{record}
}

func recordElements(records []announce.Record) (elements []*xmltree.Element) {
	for _, r := range records {
		e := xmltree.Own.New("record",
			ownNumber("id", uint64(r.Alert)),
			ownNumber("press", uint64(r.Press)),
			ownNumber("beat", uint64(r.Beat)),
			ownDuration("age-ms", r.Age),
			ownDuration("lasted-ms", r.Lasted),
			ownDuration("lease-ms", r.Lease),
			xmltree.Own.Text("cancelled-by", string(r.CancelledBy)),
		)
		for _, id := range r.Earlier {
			e.Add(ownNumber("earlier", uint64(id)))
		}
		elements = append(elements, e)
	}
	return elements
}

// decodeRecords leaves out the records that are unusable, since the body is good without them.
func decodeRecords(elements []*xmltree.Element) (records []announce.Record) {
	for _, e := range elements[:min(len(elements), maxRecords)] {
		r := announce.Record{
			Alert:       announce.AlertID(decodeNumber(e, "id", 64)),
			Press:       announce.Beat(decodeNumber(e, "press", 64)),
			Beat:        announce.Beat(decodeNumber(e, "beat", 64)),
			Age:         decodeDuration(e, "age-ms"),
			Lasted:      decodeDuration(e, "lasted-ms"),
			Lease:       decodeDuration(e, "lease-ms"),
			CancelledBy: announce.UserID(e.First(xmltree.Own, "cancelled-by").Text()),
		}
		earlier := e.All(xmltree.Own, "earlier")
		for i := range min(len(earlier), len(r.Earlier)) {
			id, _ := strconv.ParseUint(earlier[i].Text(), 10, 64) // One that cannot be read names no alert.
			r.Earlier[i] = announce.AlertID(id)
		}
		if !r.IsZero() && len(r.CancelledBy) <= announce.MaxText {
			records = append(records, r)
		}
	}
	return records
}
