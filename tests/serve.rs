//! `eflintc serve`: the JSON specification, cases, guards and the page.

#[path = "support/command.rs"]
mod command;
#[path = "support/http.rs"]
mod http;
#[path = "support/manual.rs"]
mod manual;
#[path = "support/packages.rs"]
mod packages;

use std::sync::atomic::{AtomicUsize, Ordering};

use command::{Ran, Sandbox, eventually, example, repository};
use http::{Client, Served, permits};
use packages::with_browser;
use serde_json::{Value, json};

const CLUB: &str = "
Fact member Identified by Ines, Joop
Fact mark Identified by Int
Open Fact paid Identified by member
Fact inside Identified by member
Fact big Identified by 1..100000
Bool late
Event stamp Related to member
Act enter Actor member Holds when !inside() Conditioned by paid() Syncs with stamp() Creates inside()
Act leave Actor member Holds when inside() Terminates inside()
Duty go-home Holder member1 Claimant member2 Holds when inside(member1) && member1 != member2 Violated when late().
";
const ACCESS: &str = "[access]\nstatable = [\"mark\", \"late\"]\ninternal = [\"stamp\"]\nprevent = [\"leave\"]\n";

fn club(options: &[&str]) -> (Sandbox, Served) {
    let sandbox = Sandbox::with("club.eflint", CLUB);
    sandbox.write("eflint.toml", ACCESS);
    let served = Served::start(sandbox.command(&[&["serve", "club.eflint"], options].concat()));
    (sandbox, served)
}

fn phrases(client: &mut Client, phrases: Value) -> Value {
    client.ok("POST /", json!({ "version": "0.1.0", "kind": "phrases", "phrases": phrases }))
}

fn of(identifier: &str, operands: Value) -> Value {
    json!({ "identifier": identifier, "operands": operands })
}

#[test]
fn the_specification_reports_changes_triggers_and_standing_violations() {
    let (_sandbox, served) = club(&[]);
    let ines = of("Guest", json!(["In\"es. +x"]));
    let reply = phrases(
        &mut served.connect(),
        json!([
            { "kind": "cfact", "name": "seated", "identified-by": ["Guest"] },
            { "kind": "afact", "name": "Guest" },
            { "kind": "event", "name": "ring", "related-to": ["Guest"], "creates": [of("seated", json!([]))] },
            { "kind": "act", "name": "sit", "actor": "Guest", "syncs-with": [of("ring", json!({ "Guest": ["Guest"] }))] },
            { "kind": "predicate", "name": "empty", "is_invariant": true,
              "expression": { "operator": "NOT", "operands": [{ "iterator": "EXISTS", "binds": ["seated"], "expression": true }] } },
            { "kind": "trigger", "operand": of("sit", json!(["In\"es. +x"])) },
            { "kind": "terminate", "stateless": true, "operand": of("seated", json!([ines])) },
            { "kind": "create", "updates": false, "operand": of("ref", json!(["a"])) },
            { "kind": "iquery", "expression": { "parameter": "Guest", "operand": ["seated"] } },
            { "kind": "bquery", "expression": { "operator": "EQ", "operands": [{ "operator": "DIV", "operands": [-7, 2] }, -4] } },
        ]),
    );
    let results = &reply["results"];
    assert_eq!(reply["success"], true, "{reply}");
    assert_eq!(
        results[5]["triggers"][1],
        json!({ "identifier": "ring", "operands": [ines], "kind": "event", "parent": "sit" })
    );
    assert_eq!(results[5]["changes"][1], json!({ "kind": "create", "operand": of("seated", json!([ines])) }));
    assert_eq!(
        (&results[5]["violations"][0]["kind"], &results[5]["violations"][1]["identifier"]),
        (&json!("act"), &json!("empty"))
    );
    assert_eq!(
        (&results[6]["violated"], &results[7]["violated"], &results[7]["changes"]),
        (&json!(false), &json!(true), &json!([]))
    );
    assert_eq!((&results[8]["result"], &results[9]["result"]), (&json!([ines]), &json!(true)));
}

#[test]
fn no_failure_looks_like_permission() {
    let (_sandbox, served) = club(&["--max-request-bytes", "2000"]);
    let mut client = served.connect();
    let declared = json!({ "kind": "afact", "name": "week", "type": "Int", "range": [1, 2] });
    let failing = [
        json!({ "kind": "shout" }),
        json!(7),
        json!({ "kind": "create", "operand": of("week", json!([3])) }),
        json!({ "kind": "create", "operand": of("week", json!([1, 2])) }),
        json!({ "kind": "create", "operand": of("month", json!([1])) }),
        json!({ "kind": "trigger", "operand": of("week", json!([1])) }),
        json!({ "kind": "predicate", "name": "fine", "is-invariat": true, "expression": false }),
        json!({ "kind": "afact", "name": "a] #include \"club.eflint\" [b" }),
        json!({ "kind": "bquery", "expression": { "operator": "MUL", "operands": [i64::MAX, 2] } }),
    ];
    for last in [
        json!({ "kind": "bquery", "expression": true }),
        json!({ "kind": "create", "operand": of("week", json!([1])) }),
    ] {
        assert!(permits(&phrases(&mut client, json!([declared, last]))));
        for phrase in &failing {
            let reply = phrases(&mut client, json!([declared, phrase, last]));
            assert!(
                !permits(&reply)
                    && reply["success"] == false
                    && reply["results"][1]["errors"][0]["message"].is_string(),
                "{reply}"
            );
        }
    }
    assert_eq!(client.ok("POST /any/path", json!({ "version": "0.1.0", "kind": "ping" })), json!({ "success": true }));
    client.refused("POST /", json!({ "version": "9", "kind": "ping" }), 400, "not supported");
    client.refused("POST /", json!({ "version": "0.1.0", "kind": "phrases" }), 400, "`phrases` is missing");
    client.refused("POST /", json!("x".repeat(3000)), 413, "at most 2000 bytes");
}

#[test]
fn a_case_takes_input_obeys_the_manifest_and_goes_back() {
    let (_sandbox, served) = club(&[]);
    let (mut client, run) = (served.connect(), "POST /cases/a/phrases");
    client.ok("POST /cases", json!({ "id": "a" }));
    client.refused("POST /cases", json!({ "id": "a" }), 409, "already");
    for (text, status, cause) in [
        ("+mark(1). enter(Ines).", 422, "input is needed for `paid(Ines)`"),
        ("+mark(1). +inside(Ines).", 403, "statable"),
        ("stamp(Ines).", 403, "internal"),
        ("leave(Ines).", 403, "prevent"),
        ("Fact other.", 403, "declarations"),
        ("#include \"club.eflint\".", 422, "cannot find"),
    ] {
        client.refused(run, json!({ "text": text }), status, cause);
    }
    client.refused(run, json!({ "text": "?True", "input": "+inside(Ines)." }), 422, "open type");
    client.refused(run, json!({ "text": "?True", "input": "+paid(Ines). -paid(Ines)." }), 422, "both");
    assert_eq!(client.ok("GET /cases/a", Value::Null)["holds"], json!([]));

    assert_eq!(client.ok(run, json!({ "text": "enter(Ines).", "input": "+paid(Ines)." }))["step"], 1);
    client.refused(run, json!({ "text": "?paid(Ines)." }), 422, "input is needed");
    let duty = r#"go-home(member("Ines"),member("Joop"))"#;
    assert_eq!(client.ok(run, json!({ "text": "+late()." }))["results"][0]["violations"][0]["instance"], duty);
    assert!(
        client
            .ok("POST /cases/a/explain", json!({ "goal": "Violated(go-home(Ines, Joop))" }))
            .to_string()
            .contains("step 2:1")
    );
    assert_eq!(
        client.ok("GET /cases/a/parties/Joop", Value::Null)["claims"],
        json!([{ "instance": duty, "violated": true }])
    );

    let mut stream = served.connect();
    stream.send("GET /cases/a/parties/Joop/notifications?after=1", "").expect("sent");
    let mut next = || {
        std::iter::repeat_with(|| stream.line().expect("a line"))
            .find_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data: ")?).ok())
    };
    let notices = |kind: &str| json!([{ "kind": kind, "instance": duty, "sentence": "Ines has the duty “go home” towards Joop" }]);
    assert_eq!(next(), Some(json!({ "step": 2, "notices": notices("duty-violated") })));
    assert_eq!(client.ok("POST /cases/a/revert", json!({ "step": 1 }))["step"], 3);
    assert_eq!(next(), Some(json!({ "step": 3, "notices": notices("duty-repaired") })));
    assert_eq!(client.ok("GET /cases/a/history", Value::Null)["steps"][2]["parent"], 1);
    client.ok("DELETE /cases/a", Value::Null);
    client.refused(run, json!({ "text": "?True" }), 404, "no case");
}

#[test]
fn other_origins_hosts_and_tokens_are_refused() {
    let (sandbox, served) = club(&["--token", "a long secret"]);
    let (host, token) = (format!("Host: {}\r\n", served.authority), "Authorization: Bearer a long secret\r\n");
    for (headers, status) in [
        (format!("{host}{token}Origin: http://{}\r\n", served.authority), 200),
        (host.clone(), 401),
        (format!("{host}Authorization: Bearer a long secreT\r\n"), 401),
        (format!("{host}{token}Origin: http://example.invalid\r\n"), 403),
        (format!("{host}{token}Origin: null\r\n"), 403),
        (format!("Host: localhost.example.invalid\r\n{token}"), 403),
    ] {
        for (route, body) in [("GET /cases", Value::Null), ("POST /", json!({ "version": "0.1.0", "kind": "ping" }))] {
            assert_eq!(
                Client { headers: headers.clone(), ..served.connect() }.call(route, body).0,
                status,
                "{route} {headers}"
            );
        }
    }
    sandbox.run(&["serve", "--host", "0.0.0.0"]).exits(2).says("needs a token");
}

#[test]
fn every_described_route_is_served() {
    let (_sandbox, served) = club(&[]);
    let description = served.connect().ok("GET /openapi.json", Value::Null);
    for (path, methods) in description["paths"].as_object().expect("paths") {
        for method in methods.as_object().expect("methods").keys().filter(|key| *key != "parameters") {
            let route = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            let message = served.connect().call(&route, Value::Null).1["errors"][0]["message"].to_string();
            assert!(
                !message.contains("no such route") && message.contains("`version`") == (route == "POST /"),
                "{route}: {message}"
            );
        }
    }
}

#[test]
fn a_thousand_cases_stay_apart_while_other_requests_run_away() {
    let (_sandbox, served) = club(&["--max-work", "1000000000000"]);
    let run_away = |id: &str| {
        let mut client = served.connect();
        client.call("POST /cases", json!({ "id": id }));
        let endless = json!({ "text": "?(Exists big1, big2, big3: (big1 * big2 + big3) % 7 == 9)." });
        client.send(&format!("POST /cases/{id}/phrases"), &endless.to_string()).expect("sent");
        client
    };
    let mut runaway = run_away("runaway");
    let _behind_it = Vec::from_iter((0..8).map(|_| run_away("runaway")));
    let _beside_it = Vec::from_iter((0..8).map(|case| run_away(&format!("runaway-{case}"))));
    std::thread::scope(|scope| {
        for connection in 0..64 {
            let mut client = served.connect();
            scope.spawn(move || {
                for case in (connection..1000).step_by(64) {
                    client.ok("POST /cases", json!({ "id": case.to_string() }));
                    client.ok(&format!("POST /cases/{case}/phrases"), json!({ "text": format!("+mark({case}).") }));
                }
                for case in (connection * 7 % 64..1000).step_by(64) {
                    eventually("the case has its mark", || {
                        client.call(&format!("GET /cases/{case}"), Value::Null).1["step"] == 1
                    });
                    let reply = client.ok(&format!("POST /cases/{case}/phrases"), json!({ "text": "?-mark." }));
                    assert_eq!(reply["results"][0]["instances"], json!([format!("mark({case})")]));
                }
            });
        }
    });
    runaway.stream.get_ref().set_nonblocking(true).expect("a socket");
    assert_eq!(runaway.line().expect_err("it is still running").kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn twenty_kills_lose_no_acknowledged_step() {
    let sandbox = Sandbox::with("club.eflint", CLUB);
    let (mut acknowledged, count) = (vec![Vec::new(); 8], AtomicUsize::new(0));
    for round in 0..=20 {
        let served = Served::start(sandbox.command(&["serve", "club.eflint", "--data", "cases"]));
        let mut clients: Vec<Client> = acknowledged.iter().map(|_| served.connect()).collect();
        for (case, (client, marks)) in clients.iter_mut().zip(&acknowledged).enumerate() {
            assert_eq!(
                client.call("POST /cases", json!({ "id": case.to_string() })).0,
                if round == 0 { 200 } else { 409 }
            );
            let holds = client.ok(&format!("GET /cases/{case}"), Value::Null)["holds"].to_string();
            assert!(
                marks.iter().all(|mark| holds.contains(&format!("mark({mark})"))),
                "round {round} lost some of {marks:?}"
            );
        }
        let goal = count.load(Ordering::SeqCst) + 20 + round;
        std::thread::scope(|scope| {
            for (case, (mut client, marks)) in clients.into_iter().zip(&mut acknowledged).enumerate() {
                let count = &count;
                scope.spawn(move || {
                    for mark in round * 100_000.. {
                        let sent = client.send(
                            &format!("POST /cases/{case}/phrases"),
                            &json!({ "text": format!("+mark({mark}).") }).to_string(),
                        );
                        let Ok((200, _)) = sent.and_then(|()| client.receive()) else { break };
                        marks.push(mark);
                        count.fetch_add(1, Ordering::SeqCst);
                    }
                });
            }
            eventually("steps are taken", || count.load(Ordering::SeqCst) >= goal);
            drop(served);
        });
    }
    sandbox.run(&["serve", &example("tenancy/tenancy.eflint"), "--data", "cases"]).exits(2).says("another agreement");
}

#[test]
fn cases_of_format_1_still_open() {
    let stored = std::fs::read(repository("tests/formats/cases-1.redb.deflate")).expect("the fixture");
    let sandbox = Sandbox::with("data/cases.redb", miniz_oxide::inflate::decompress_to_vec(&stored).expect("deflated"));
    let agreement = repository("tests/formats/lease.eflint");
    let served = Served::start(sandbox.command(&["serve", &agreement.to_string_lossy(), "--data", "data"]));
    let case = served.connect().ok("GET /cases/flat", Value::Null);
    assert_eq!((&case["step"], &case["violated"]), (&json!(4), &json!([r#"rent(tenant("Ines"),landlord("Joop"))"#])));
}

#[test]
fn the_walk_through_works_as_written() {
    let sandbox = Sandbox::new();
    let served = Served::start(sandbox.command(&["serve", &example("tenancy/tenancy.eflint")]));
    manual::follow("docs/server.md", &sandbox, &[("SERVER", &served.authority)]).says("rent-duty").says("query failed");
}

#[test]
fn the_page_works_in_chromium() {
    let sandbox = Sandbox::new();
    let served = Served::start(sandbox.command(&["serve"]));
    let mut node = with_browser(sandbox.program("node"));
    node.arg(repository("tests/page.cjs")).arg(format!("http://{}", served.authority));
    Ran::of(&mut node).exits(0).says("the page works");
}

#[test]
fn a_case_can_follow_the_wall_clock() {
    let timer = "Fact cook Identified by Ada\nFact end Identified by Int\nVar now Identified by Int\n\
                 Duty stir Holder cook1 Claimant cook2 Related to end Violated when now > end\n\
                 Act boil Actor cook Holds when True Creates stir(cook, cook, now + 1).";
    let sandbox = Sandbox::with("timer.eflint", timer);
    sandbox.write("eflint.toml", "version = 2\n[clock]\nfact = \"now\"\nunit = \"second\"\n");
    let by_hand = Served::start(sandbox.command(&["serve", "timer.eflint"]));
    by_hand.connect().ok("POST /cases", json!({ "id": "a" }));
    by_hand.connect().ok("POST /cases/a/phrases", json!({ "text": "+now(5)." }));

    let served = Served::start(sandbox.command(&["serve", "timer.eflint", "--wall-clock"]));
    let (mut client, mut stream) = (served.connect(), served.connect());
    client.ok("POST /cases", json!({ "id": "a" }));
    client.refused("POST /cases/a/phrases", json!({ "text": "+now(5)." }), 403, "follows the time of day");
    assert_eq!(client.ok("POST /cases/a/phrases", json!({ "text": "boil(Ada)." }))["step"], 2);
    stream.send("GET /cases/a/parties/Ada/notifications?after=2", "").expect("sent");
    while !stream.line().expect("a line").contains("duty-violated") {}
    let history = client.ok("GET /cases/a/history", Value::Null);
    let tick = |step: usize| {
        history["steps"][step]["text"]
            .as_str()?
            .trim_matches(|letter: char| !letter.is_ascii_digit())
            .parse::<i64>()
            .ok()
    };
    assert_eq!((tick(2), history["steps"].as_array().map(Vec::len)), (tick(0).map(|start| start + 2), Some(3)));
}

#[test]
fn a_client_hears_of_warnings_and_a_refused_step_leaves_nothing_behind() {
    let (_sandbox, served) = club(&[]);
    let mut client = served.connect();
    client.ok("POST /cases", json!({ "id": "a" }));
    client.refused("POST /cases/a/phrases", json!({ "text": "+mark(1). +nobody(Eva)." }), 422, "is not declared");
    let reply = client.ok("POST /cases/a/phrases", json!({ "text": "+mark(01/03/2026)." }));
    assert!(reply["warnings"][0]["message"].to_string().contains("a division, and no date"), "{reply}");
    assert_eq!(reply["step"], 1);
}

const FIRM: &str = "
#reading tested.
Fact firm Identified by Acme
Fact person Identified by Bob
Fact client Identified by Cleo
Fact employee Identified by firm * person
Fact hours Identified by Int
Fact amount Identified by Int
Fact deadline Identified by Int
Var today Identified by Int
Bool booked
Bool frozen
// Payable within 14 days: see the annex.
// {client} does
// not
// get anything back.
Act cancel Actor client Holds when True Conditioned by !(Exists hours: hours > 1) && frozen() Terminates booked()
Act book Actor client Related to hours, amount, deadline
  Holds when amount == hours * 2500 && deadline - today > 24 Creates booked()
Act extend Actor employee Holds when True
Duty fee Holder client Claimant firm Holds when booked().
";
const FIRM_TERMS: &str = "version = 2\n[clock]\nfact = \"today\"\n[tokens]\neur = { decimals = 2 }\n[payments]\n\
    book = { token = \"eur\", amount = \"amount\", from = \"client\", to = \"escrow\" }\n";

#[test]
fn words_and_previews_say_what_the_rules_do() {
    let sandbox = Sandbox::with("firm.eflint", FIRM);
    sandbox.write("eflint.toml", FIRM_TERMS);
    let mut serve = sandbox.command(&["serve", "firm.eflint"]);
    serve.env("EFLINTC_TOKEN", "the-token-of-the-operator");
    let served = Served::start(serve);
    let with_token = |token: &str| Client {
        headers: format!("Host: {}\r\nAuthorization: Bearer {token}\r\n", served.authority),
        ..served.connect()
    };
    let mut client = with_token("the-token-of-the-operator");
    client.ok("POST /cases", json!({ "id": "a" }));
    client.ok("POST /cases/a/phrases", json!({ "text": "+today(2030-01-01)." }));

    let view = client.ok("GET /cases/a/view", json!({}));
    let (cancel, book) = (&view["provisions"]["cancel"], &view["provisions"]["book"]);
    assert_eq!((&cancel["wording"], &cancel["article"]), (&json!("{client} does not get anything back"), &Value::Null));
    assert_eq!(
        cancel["meaning"][0],
        "It is allowed only if (there is no hours for which the hours is more than 1); and “frozen” is the case."
    );
    assert!(
        book["meaning"][0].as_str().is_some_and(|words| words.ends_with("the deadline minus today is more than 24.")),
        "{book}"
    );

    let booking = json!({ "name": "book", "values": ["Cleo", "3", "75.00", "2030-03-01"] });
    let preview = client.ok("POST /cases/a/preview", booking);
    assert_eq!(
        preview["changes"],
        json!(["Cleo has the duty “fee” towards Acme", "“booked” is the case"]),
        "{preview}"
    );
    assert!(preview["text"].as_str().is_some_and(|text| text.starts_with("book(Cleo, 3, 7500,")), "{preview}");
    assert_eq!(
        client.ok("POST /cases/a/preview", json!({ "name": "cancel", "values": ["Cleo"] }))["changes"],
        json!([])
    );

    let token = client.ok("POST /cases/a/parties/Acme/token", json!({}))["token"].take();
    let mut firm = with_token(token.as_str().expect("a token"));
    firm.refused("POST /cases/a/phrases", json!({ "text": "extend(employee(Acme, Bob))." }), 403, "is no act of");
    assert!(
        firm.ok("POST /cases/a/preview", json!({ "name": "extend", "values": ["Acme", "Bob"] }))["refusal"].is_string()
    );
}

#[test]
fn a_heavy_request_is_answered_in_full_and_an_endless_reply_is_refused() {
    let (_sandbox, served) = club(&[]);
    let pairs_of = |values: Value, kind: &str| {
        json!([
            { "kind": "afact", "name": "n", "type": kind, "range": values },
            { "kind": "cfact", "name": "pair", "identified-by": ["n1", "n2"] },
            { "kind": "iquery", "expression": ["pair"] },
        ])
    };
    let reply = phrases(&mut served.connect(), pairs_of(Value::from_iter(0..150), "Int"));
    assert_eq!(reply["results"][2]["result"].as_array().map(Vec::len), Some(150 * 150));

    let long_names = Value::from_iter((0..200).map(|number| format!("{number}{}", "x".repeat(4000))));
    let request = json!({ "version": "0.1.0", "kind": "phrases", "phrases": pairs_of(long_names, "String") });
    served.connect().refused("POST /", request, 413, "more than 256 MiB");
}
