package dissect

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/display"
)

// Print writes one line, and for a bad message the octets around the fault.
func (e Entry) Print(p *display.Printer) {
	p.Linef(e.style(), "%s", e.line())
	if e.Error != "" {
		e.printFault(p)
	}
}

func (e Entry) style() display.Style {
	if e.Error != "" {
		return display.Caution
	}
	switch strings.TrimSuffix(e.Message, recordSuffix) { // A record may come alone, so it stands out too.
	case "ALERT", "MCDATA ALERT":
		return display.Alarm
	case "CANCEL":
		return display.Good
	}
	return display.Plain
}

// line leaves out whatever the entry lacks.
func (e Entry) line() string {
	var words []string
	add := func(format, value string) {
		if value != "" {
			words = append(words, fmt.Sprintf(format, value))
		}
	}
	if e.Frame > 0 {
		add("#%s", strconv.Itoa(e.Frame))
	}
	if !e.Time.IsZero() {
		add("%s", e.Time.Local().Format("15:04:05.000"))
	}
	add("%s", e.Interface)
	if e.From.IsValid() {
		add("%s ", e.From.Addr().String()+" > "+e.To.String())
	}
	add("%s", e.Message)
	add("%s", e.parties())
	add("of %s", e.Organization)
	add("on %s", string(e.Group))
	if at := e.Location; at != nil {
		add("at %s", fmt.Sprintf("%.5f, %.5f", at.Lat, at.Lon))
	}
	add("“%s”", e.Note)
	add("(%s)", strings.Join(e.remarks(), "; "))
	if e.Record != nil {
		add("[%s]", e.Record.String())
	}
	add("is BAD: %s", e.Error)
	return strings.Join(words, " ")
}

// parties says who sent the message, and whose alert it is about if that is somebody else's.
func (e Entry) parties() string {
	switch {
	case e.Sender == "" && e.Originator == "":
		return ""
	case e.Sender == "" || e.Sender == e.Originator:
		return fmt.Sprintf("from %s", e.Originator)
	case e.Message == announce.Receipt.String(): // The originator sends a receipt to the user who answered.
		return fmt.Sprintf("to %s from %s", e.Sender, e.Originator)
	}
	return fmt.Sprintf("from %s about %s", e.Sender, e.Originator)
}

func (e Entry) remarks() (remarks []string) {
	if e.Service == announce.MCVideo.String() {
		remarks = append(remarks, "MCVideo")
	}
	if e.Sealed && e.Group != "" {
		remarks = append(remarks, "sealed")
	}
	if e.FromServer {
		remarks = append(remarks, "from the server")
	}
	if e.Gateways > 0 {
		remarks = append(remarks, "through "+display.Count(e.Gateways, "gateway"))
	}
	if e.Remark != "" {
		remarks = append(remarks, e.Remark)
	}
	return remarks
}

func (e Entry) printFault(p *display.Printer) {
	const around = 12
	payload, _ := hex.DecodeString(e.Hex) // Datagram wrote it, so it is valid.
	at := min(e.Octet-1, len(payload))
	first := max(at-around, 0)
	p.Linef(display.Quiet, "    % x", payload[first:min(at+around, len(payload))])
	p.Linef(display.Caution, "    %s^^ octet %d", strings.Repeat("   ", at-first), e.Octet)
}
