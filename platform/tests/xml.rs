//! Topology files as users bring them.
#![cfg(feature = "hwloc")]

use numaq_platform::{Topology, TopologyError};

/// Three packages with a CPU each. Node 1 has no memory, and is nearer to node 2 than to node 0.
fn clean() -> String {
    let sets = |mask: u32| {
        let sets = ["cpuset", "complete_cpuset", "nodeset", "complete_nodeset"];
        sets.map(|set| format!("{set}=\"{mask:#010x}\"")).join(" ")
    };
    let package = |id: u32| {
        let (place, memory) =
            (format!("os_index=\"{id}\" {}", sets(1 << id)), u32::from(id != 1) << 30);
        format!(
            "<object type=\"Package\" {place}>\n\
             <object type=\"NUMANode\" {place} local_memory=\"{memory}\"/>\n\
             <object type=\"PU\" {place}/>\n\
             </object>\n"
        )
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <!DOCTYPE topology SYSTEM \"hwloc2.dtd\">\n\
         <topology version=\"2.0\">\n\
         <object type=\"Machine\" os_index=\"0\" {}>\n{}</object>\n\
         <distances2 type=\"NUMANode\" nbobjs=\"3\" kind=\"5\" name=\"NUMALatency\" indexing=\"os\">\n\
         <indexes length=\"6\">0 1 2 </indexes>\n\
         <u64values length=\"27\">10 30 40 30 10 17 40 17 10 </u64values>\n\
         </distances2>\n\
         </topology>\n",
        sets(7),
        [0, 1, 2].map(package).concat()
    )
}

fn load(bytes: impl AsRef<[u8]>) -> Result<Topology, TopologyError> {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("machine.xml"), bytes).unwrap();
    Topology::from_xml(dir.path().join("machine.xml"))
}

#[test]
fn every_encoding_gives_the_clean_result() {
    let text = clean();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n").replace("UTF-8", "UTF-16"));
    let commented = text.replace("</topology>", "<!-- Z\u{FC}rich --></topology>");
    let variants: [Vec<u8>; 8] = [
        text.clone().into(),
        format!("\u{FEFF}{text}").into(),
        text.replace('\n', "\r\n").into(),
        format!("\n\n{}", text.replace('\n', "\n\n\t").replace("\" ", "\"\t")).into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        commented.chars().map(|latin1| latin1 as u8).collect(),
    ];
    for bytes in variants {
        let topology = load(bytes).unwrap();
        let domains: Vec<_> =
            topology.domains().iter().map(|d| (d.node().0, d.cpus()[0].0)).collect();
        assert_eq!(domains, [(0, 0), (2, 1), (2, 2)]);
        assert_eq!([(0, 1), (0, 2), (1, 2)].map(|(a, b)| topology.distance(a, b)), [30, 40, 17]);
    }
}

#[test]
fn disallowed_cpus_and_memory_are_left_out() {
    let limits = "\"Machine\" allowed_cpuset=\"0x00000006\" allowed_nodeset=\"0x00000003\"";
    let topology = load(clean().replace("\"Machine\"", limits)).unwrap();
    let domains: Vec<_> = topology.domains().iter().map(|d| (d.node().0, d.cpus()[0].0)).collect();
    assert_eq!(domains, [(0, 1), (0, 2)]);
}

#[test]
fn a_bad_file_gets_its_name_line_and_cause() {
    let edit = |from, to| clean().replacen(from, to, 1);
    let cases = [
        (String::new(), ":1: the file ends too early"),
        (clean().lines().take(9).collect::<Vec<_>>().join("\n"), ":9: the file ends too early"),
        (edit("</object>", "</objet>"), ":8: it is not well-formed"),
        ("\n<html/>".into(), ":2: the root element is <html>"),
        (
            edit("\"PU\" os_index=\"1\"", "\"PU\" os_index=\"4000000000\""),
            ":11: a PU lacks an os_index",
        ),
        (edit(" cpuset=\"0x00000002\"", ""), ":9: a Package has no cpuset"),
        (edit("0x00000007", "0x0000000f"), ":4: a Machine claims CPUs 0-3, but holds 0-2"),
        (
            edit("\"NUMANode\" os_index=\"1\"", "\"NUMANode\" os_index=\"0\""),
            ":10: node 0 is listed twice",
        ),
        (edit("17 10 <", "17 <"), ":18: the matrix has 8 values for 3 nodes"),
        (edit("0 1 2 <", "0 1 5 <"), ":18: the matrix names node 5"),
        (edit(" version=\"2.0\"", ""), ":3: it is in the format of hwloc 1"),
        (edit("0x00000004", "four"), ":13: the cpuset of a Package is \"four\""),
        (edit("type=\"Package\" ", ""), ":5: an <object> has no type"),
        ("<topology>".to_owned() + &"<a>".repeat(100_000), ":1: its elements nest"),
    ];
    for (text, words) in cases {
        let error = load(text).unwrap_err().to_string();
        assert!(error.contains(&format!("machine.xml{words}")), "{error}");
    }
    let error = Topology::from_xml("absent.xml").unwrap_err().to_string();
    assert!(error.starts_with("absent.xml: "), "{error}");
}

#[test]
fn every_truncation_is_an_error() {
    let text = clean();
    for end in 0..text.trim_end().len() {
        assert!(
            matches!(load(&text[..end]), Err(TopologyError::File { line: Some(_), .. })),
            "{end}"
        );
    }
}

#[test]
fn no_changed_value_or_lost_line_crashes() {
    let text = clean();
    let assert_sound = |text: String| match load(&text) {
        Ok(topology) => {
            let listed: usize = topology.domains().iter().map(|domain| domain.cpus().len()).sum();
            assert!(listed > 0 && listed == topology.cpus().len(), "{text}");
        }
        Err(error) => assert!(error.to_string().contains("machine.xml"), "{error}"),
    };
    let values = [
        "",
        "0",
        "1",
        "2",
        "-1",
        "65535",
        "4000000000",
        "0x0",
        "0x1",
        "0x6",
        "0xff",
        "0xf...f",
        "1.0",
        "Machine",
        "Package",
        "Group",
        "NUMANode",
        "MemCache",
        "L3Cache",
        "Core",
        "PU",
        "Misc",
        "Bridge",
    ];
    let parts: Vec<&str> = text.split('"').collect();
    for index in (1..parts.len()).step_by(2) {
        for value in values {
            let mut changed = parts.clone();
            changed[index] = value;
            assert_sound(changed.join("\""));
        }
    }
    let lines: Vec<&str> = text.lines().collect();
    for start in 0..lines.len() {
        for end in start..lines.len() {
            assert_sound([&lines[..start], &lines[end..]].concat().join("\n"));
            assert_sound([&lines[..end], &lines[start..]].concat().join("\n"));
        }
    }
}
