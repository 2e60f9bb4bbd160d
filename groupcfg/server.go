package groupcfg

import (
	"net"
	"time"
)

// Transport is how SIP is carried.
type Transport uint8

// The transports.
const (
	TLS Transport = iota
	TCP
	UDP
)

func transportNames() []string { return []string{"tls", "tcp", "udp"} }

func (t Transport) String() string { return transportNames()[min(t, UDP)] }

// Endpoint is a SIP address. The zero value is none.
type Endpoint struct {
	Transport Transport `cbor:"1,keyasint"`
	HostPort  string    `cbor:"2,keyasint"`
}

func (e Endpoint) String() string { return e.Transport.String() + "://" + e.HostPort }

// Host returns the host without the port.
func (e Endpoint) Host() string {
	host, _, _ := net.SplitHostPort(e.HostPort)
	return host
}

// Secret is a token or a password. It does not print, so that it cannot slip into a log.
type Secret string

func (Secret) String() string { return "(secret)" }

// GoString hides it from %#v too.
func (s Secret) GoString() string { return s.String() }

// AlertPath says which ways an alert takes when there is a server. Alerts are heard on both in any case.
type AlertPath uint8

const (
	// BothPaths sends to the server and by multicast at once.
	BothPaths AlertPath = iota
	// OnNetworkOnly sends only to the server.
	OnNetworkOnly
	// OffNetworkOnly sends only by multicast.
	OffNetworkOnly
	// Fallback sends by multicast only if the server does not take the alert at once.
	Fallback
)

// Server is how a device reaches its MC service server.
type Server struct {
	Address Endpoint `cbor:"1,keyasint"`
	// Proxy, if set, is the outbound proxy that everything goes through.
	Proxy Endpoint `cbor:"2,keyasint,omitzero"`
	// ServiceURI is the public service identity of the participating function.
	ServiceURI string `cbor:"3,keyasint"`
	// PublicID is the SIP identity, where that differs from the MC service ID.
	PublicID string `cbor:"4,keyasint,omitzero"`
	Token    Secret `cbor:"5,keyasint"`
	// CA holds the certificates to trust, as PEM. If it is empty, the operating system's are trusted.
	CA             string `cbor:"6,keyasint,omitzero"`
	DigestUser     string `cbor:"7,keyasint,omitzero"`
	DigestPassword Secret `cbor:"8,keyasint,omitzero"`
	// XCAPRoot, if set, is where the profile and the group documents are fetched from.
	XCAPRoot  string    `cbor:"9,keyasint,omitzero"`
	AlertPath AlertPath `cbor:"10,keyasint,omitzero"`
}

// System is how a fleet's own MC service server runs.
type System struct {
	// Server is what every device is told, less its token and the CA.
	Server
	Listen []Endpoint
	// XCAPListen and MetricsListen are a host and port each. The second may be empty.
	XCAPListen, MetricsListen string
	// Clients report their position after this long, or this far.
	ReportPeriod time.Duration
	ReportMetres int

	Name     SystemName
	Partners []PartnerSystem
	// PartnerListen is the host and port that partners connect to. If there is a Gateway, only the gateway may connect.
	PartnerListen string
	Gateway       *PartnerGateway
}
