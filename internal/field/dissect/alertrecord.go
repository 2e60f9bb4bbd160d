package dissect

import (
	"fmt"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
)

// recordSuffix ends the name of a standard message that is sent with its record, unsealed, on the companion port.
// The same message usually follows on the standard's port, and under one name the two would count as two.
const recordSuffix = " RECORD"

// AlertRecord is an [announce.Record]. Its ID is written as in the agent's status, and its times are in milliseconds.
type AlertRecord struct {
	ID          api.AlertID     `json:"id"`
	Press       announce.Beat   `json:"press,omitzero"`
	Beat        announce.Beat   `json:"beat,omitzero"`
	Age         int64           `json:"age_ms,omitzero"`
	Lasted      int64           `json:"lasted_ms,omitzero"`
	Lease       int64           `json:"lease_ms,omitzero"`
	CancelledBy announce.UserID `json:"cancelled_by,omitzero"`
	Earlier     []api.AlertID   `json:"earlier,omitzero"`
}

// describeRecord returns nil if there is none.
func describeRecord(r announce.Record) *AlertRecord {
	if r.IsZero() {
		return nil
	}
	described := &AlertRecord{
		ID:          api.DescribeID(r.Alert),
		Press:       r.Press,
		Beat:        r.Beat,
		Age:         r.Age.Milliseconds(),
		Lasted:      r.Lasted.Milliseconds(),
		Lease:       r.Lease.Milliseconds(),
		CancelledBy: r.CancelledBy,
	}
	for _, id := range r.Earlier {
		if id != 0 {
			described.Earlier = append(described.Earlier, api.DescribeID(id))
		}
	}
	return described
}

// String leaves out what is zero.
func (r *AlertRecord) String() string {
	parts := []string{"alert " + string(r.ID)}
	add := func(present bool, format string, value any) {
		if present {
			parts = append(parts, fmt.Sprintf(format, value))
		}
	}
	add(r.Beat != 0, "beat %d", r.Beat)
	add(r.Press != 0, "pressed at beat %d", r.Press)
	add(r.Age != 0, "%v old", time.Duration(r.Age)*time.Millisecond)
	add(r.Lasted != 0, "raised %v ago", time.Duration(r.Lasted)*time.Millisecond)
	add(r.Lease != 0, "next beat within %v", time.Duration(r.Lease)*time.Millisecond)
	add(r.CancelledBy != "", "cancelled by %s", r.CancelledBy)
	add(len(r.Earlier) > 0, "ended earlier %v", r.Earlier)
	return strings.Join(parts, ", ")
}

// isRecord reports whether the entry is a standard message in the form that carries its record.
func (e *Entry) isRecord() bool { return strings.HasSuffix(e.Message, recordSuffix) }
